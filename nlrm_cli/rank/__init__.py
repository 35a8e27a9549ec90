"""Ways to choose the rank."""
