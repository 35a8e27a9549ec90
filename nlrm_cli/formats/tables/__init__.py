"""Labelled tables that are not plain text, and what can be wrong with any table."""
