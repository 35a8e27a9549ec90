"""Plots, sheets and maps, as PNG."""
