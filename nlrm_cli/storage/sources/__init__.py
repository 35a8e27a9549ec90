"""The kinds of storage. Each only hands out runs of rows."""
