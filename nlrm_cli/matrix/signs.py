"""Questions about the sign of X = U Vᵀ. None of them reads A."""

import numpy as np

from nlrm_cli.arrays import Array, Block
from nlrm_cli.matrix.base import Matrix, Partial
from nlrm_cli.matrix.tiles import product_tiles


def row_minima(a: Matrix, u: Array, v: Array) -> Array:
    return a.spread(_row_minima, u, v).stacked[0]


def _row_minima(u: Array, v: Array) -> Partial:
    # Tiles of the transpose: NumPy takes minima down columns faster than along short rows.
    least = np.full(len(u), np.inf)
    for _, rows, tile in product_tiles(v, u):
        np.minimum(least[rows], tile.min(axis=0), out=least[rows])
    return Partial((least,))


def count_negative(a: Matrix, u: Array, v: Array, below: float) -> int:
    return int(a.spread(_count_below, u, v, below).totals[0])


def _count_below(u: Array, v: Array, below: float) -> Partial:
    return Partial(
        totals=(sum(np.count_nonzero(tile < below) for *_, tile in product_tiles(u, v)),)
    )


def negative_part(a: Matrix, u: Array, v: Array, most: int) -> Block:
    """max(-X, 0) as a sparse array. Past about `most` entries, the smallest are left out."""
    from scipy import sparse

    m, n = len(u), len(v)
    low = np.float32
    counts, columns, values = a.spread(_negative_part, u.astype(low), v.astype(low), most / m)[0]
    pointers = np.concatenate([[0], np.cumsum(counts)])
    return sparse.csr_array((values, columns, pointers), shape=(m, n))


def _negative_part(u: Array, v: Array, most_per_row: float) -> Partial:
    most, floor = int(most_per_row * len(u)) + 1, 0.0
    places, values, count = [np.empty(0, np.int64)], [np.empty(0, u.dtype)], 0
    for rows, columns, tile in product_tiles(u, -v):
        found = np.flatnonzero(tile > floor)
        down, across = np.divmod(found, tile.shape[1])
        places.append((down + rows.start) * len(v) + across + columns.start)
        values.append(tile.ravel()[found])
        count += len(found)
        if count > 2 * most:
            all_places, all_values = np.concatenate(places), np.concatenate(values)
            floor = float(np.partition(all_values, -most)[-most])
            large = all_values > floor
            places, values, count = [all_places[large]], [all_values[large]], int(large.sum())
    all_places = np.concatenate(places)
    order = np.argsort(all_places)
    down, across = np.divmod(all_places[order], len(v))
    return Partial((np.bincount(down, minlength=len(u)), across, np.concatenate(values)[order]))
