"""Single-cell data that comes as a folder, and what all single-cell formats share."""
