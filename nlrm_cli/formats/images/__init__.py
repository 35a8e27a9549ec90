"""Images: one as a matrix, or many as its columns."""
