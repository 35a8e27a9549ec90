"""Walk over U Vᵀ in pieces that stay in the processor's cache."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from nlrm_cli.arrays import Array, even_slices

# Three tiles of this size fit a 1 MiB cache in float32. Smaller ones leave the time to the
# interpreter, and threads then queue for its lock.
TILE_ENTRIES = 98_304
_TILE_WIDTH = 512


def product_tiles(u: Array, v: Array) -> Iterator[tuple[slice, slice, Array]]:
    """(rows, columns, that tile of u @ v.T). The next tile overwrites this one."""
    buffer = np.empty(min(TILE_ENTRIES, len(u) * len(v)), u.dtype)
    for columns in even_slices(len(v), max(_TILE_WIDTH, TILE_ENTRIES // max(len(u), 1))):
        vt = np.ascontiguousarray(v[columns].T)
        width = vt.shape[1]
        for rows in even_slices(len(u), TILE_ENTRIES // width):
            tile = buffer[: (rows.stop - rows.start) * width].reshape(-1, width)
            yield rows, columns, np.matmul(u[rows], vt, out=tile)


def zeros_like(tile: Array) -> Array:
    """NumPy compares with an array of zeros five times faster than with the number 0."""
    return _zeros(tile.dtype)[: tile.size].reshape(tile.shape)


@cache
def _zeros(dtype: np.dtype[Any]) -> Array:
    return np.zeros(TILE_ENTRIES, dtype)


def zero_holes(tile: Array) -> None:
    """Replace NaN by zero. Unlike a mask, this does not slow down on scattered holes."""
    zeros = zeros_like(tile)
    below = np.fmin(tile, zeros)
    np.fmax(tile, zeros, out=tile)
    tile += below
