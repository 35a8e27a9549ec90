"""Delimited text: from bytes to lines, cells, a layout and numbers."""
