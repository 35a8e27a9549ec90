"""Walk over U Vᵀ in NumPy, in pieces that stay in the processor's cache."""

from collections.abc import Iterator

import numpy as np

from nlrm_cli.kernels.arrays import Array, even_slices

# Larger tiles leave the cache. Smaller ones leave the time to the interpreter, and threads then
# queue for its lock.
_TILE_ENTRIES = 65_536
_TILE_WIDTH = 512


def product_tiles(u: Array, v: Array) -> Iterator[tuple[slice, slice, Array]]:
    """Yield rows, columns and that tile of u @ v.T. The next tile overwrites this one."""
    buffer = np.empty(min(_TILE_ENTRIES, len(u) * len(v)), u.dtype)
    for columns in even_slices(len(v), max(_TILE_WIDTH, _TILE_ENTRIES // max(len(u), 1))):
        vt = np.ascontiguousarray(v[columns].T)
        width = vt.shape[1]
        for rows in even_slices(len(u), _TILE_ENTRIES // width):
            tile = buffer[: (rows.stop - rows.start) * width].reshape(-1, width)
            yield rows, columns, np.matmul(u[rows], vt, out=tile)
