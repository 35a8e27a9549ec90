"""Where results go, and the layouts that they are stored in."""
