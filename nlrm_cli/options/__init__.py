"""What a caller may choose. Each option is declared once, and nothing here loads NumPy."""
