"""Questions about a matrix or a result: numbers in, numbers out."""
