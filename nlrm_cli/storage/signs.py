"""Questions about the sign of X = U Vᵀ. None of them reads A."""

import numpy as np

from nlrm_cli.kernels import signs
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.signs import Lists
from nlrm_cli.storage.matrix import Matrix


def least_entries(
    a: Matrix, u: Array, v: Array, scales: tuple[Array, Array], rank: int, lengths: tuple[int, int]
) -> tuple[Lists, Lists]:
    """Return the most negative entries of each row and of each column, with both sides scaled."""
    rowwise = (u, scales[0], range(len(u)))
    shared = (v, scales[1], rank, lengths)
    (by_row,), (by_column,) = a.map_factors(signs.least_entries, rowwise, shared)
    return Lists(by_row), by_column


def row_minima(a: Matrix, u: Array, v: Array) -> Array:
    u, v = (np.ascontiguousarray(side, float) for side in (u, v))
    return a.map_factors(signs.row_minima, (u,), (v,)).stacked[0]


def shortfalls(
    a: Matrix, u: Array, v: Array, strengths: tuple[Array, Array]
) -> tuple[Array, Array]:
    u, v = (np.ascontiguousarray(side, float) for side in (u, v))
    (rows,), (columns,) = a.map_factors(signs.shortfalls, (u, strengths[0]), (v, strengths[1]))
    return rows, columns.values


def count_negative(a: Matrix, u: Array, v: Array, below: float) -> int:
    return int(a.map_factors(signs.count_below, (u,), (v, below)).totals[0])
