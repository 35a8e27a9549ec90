"""What a solver may ask of A, and the kinds of storage that answer."""
