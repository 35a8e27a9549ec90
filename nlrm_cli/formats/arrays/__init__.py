"""Files of bare arrays."""
