"""Spectral cubes, as matrices of pixels x bands with the pixels in row-major order."""
