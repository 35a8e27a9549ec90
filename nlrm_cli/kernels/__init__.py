"""The arithmetic on blocks. Nothing here knows where a block came from.

Most kernels have two forms: one in `c/`, and one in NumPy for machines with no compiled core.
"""
