"""Scans of X = u @ v.T for negative entries. X is never stored."""

from dataclasses import dataclass

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.blocks import Partial
from nlrm_cli.kernels.product_tiles import product_tiles

_INDEX_MASK = np.uint64(2**29 - 1)


@dataclass(frozen=True)
class Lists:
    """For each line, its least negative entries in rising order, and then zeros.

    A key is one float64: an entry's value to 23 bits, with its index in the bits after.
    """

    keys: Array

    def __add__(self, other: "Lists") -> "Lists":
        both = np.hstack([self.keys, other.keys])
        both.sort(axis=1)
        return Lists(np.ascontiguousarray(both[:, : self.keys.shape[1]]))

    @property
    def indices(self) -> Array:
        return (self.keys.view(np.uint64) & _INDEX_MASK).astype(np.int32)


@dataclass(frozen=True)
class Largest:
    """Totals that combine by taking the larger."""

    values: Array

    def __add__(self, other: "Largest") -> "Largest":
        return Largest(np.maximum(self.values, other.values))


def least_entries(
    u: Array,
    row_scales: Array,
    row_numbers: range,
    v: Array,
    column_scales: Array,
    rank: int,
    lengths: tuple[int, int],
) -> Partial:
    """Stack the rows' keys and add up the columns' `Lists`. Their lengths are multiples of 4."""
    m, stride = u.shape
    n = len(v)
    by_row = np.zeros((m, lengths[0]))
    by_column = np.zeros((n, lengths[1]))
    if core.vector_bits():
        scales = (row_scales, column_scales)
        lists = (by_row, lengths[0], by_column, lengths[1])
        core.call(
            "least_entries", u.dtype, u, m, v, n, rank, stride, *scales, row_numbers.start, *lists
        )
        return Partial((by_row,), (Lists(by_column),))
    for rows, columns, tile in product_tiles(u * row_scales[:, None], v * column_scales[:, None]):
        for keys, entries, first in (
            (by_row[rows], tile, columns.start),
            (by_column[columns], tile.T, row_numbers[rows.start]),
        ):
            bits = entries.astype(float, order="C").view(np.uint64) & ~_INDEX_MASK
            bits |= np.arange(first, first + entries.shape[1], dtype=np.uint64)
            keys[:] = (Lists(keys) + Lists(np.minimum(bits.view(float), 0))).keys
    return Partial((by_row,), (Lists(by_column),))


def row_minima(u: Array, v: Array) -> Partial:
    least = np.full(len(u), np.inf, u.dtype)
    if core.vector_bits():
        rank = u.shape[1]
        core.call("row_minima", u.dtype, u, len(u), v, len(v), rank, rank, least)
        return Partial((least,))
    # Tiles of the transpose: NumPy takes minima down columns faster than along short rows.
    for _, rows, tile in product_tiles(v, u):
        np.minimum(least[rows], tile.min(axis=0), out=least[rows])
    return Partial((least,))


def shortfalls(u: Array, row_strengths: Array, v: Array, column_strengths: Array) -> Partial:
    """Find the least a, b >= 0 with which the weaker of its two lines clears each negative entry.

    An entry is cleared by a_i times its column's strength, or by b_j times its row's.
    """
    m, rank = u.shape
    n = len(v)
    of_rows = np.zeros(m, u.dtype)
    of_columns = np.zeros(n, u.dtype)
    if core.vector_bits():
        strengths = row_strengths, column_strengths
        core.call("shortfalls", u.dtype, u, m, v, n, rank, rank, *strengths, of_rows, of_columns)
        return Partial((of_rows,), (Largest(of_columns),))
    for rows, columns, tile in product_tiles(-u, v):
        if tile.max() > 0:
            down = row_strengths[rows, None]
            across = column_strengths[columns]
            to_column = across < down
            for_rows = np.where(to_column, 0, tile / across).max(axis=1)
            for_columns = np.where(to_column, tile / down, 0).max(axis=0)
            of_rows[rows] = np.maximum(of_rows[rows], for_rows)
            of_columns[columns] = np.maximum(of_columns[columns], for_columns)
    return Partial((of_rows,), (Largest(of_columns),))


def count_below(u: Array, v: Array, level: float) -> Partial:
    counts = (np.count_nonzero(tile < level) for *_, tile in product_tiles(u, v))
    return Partial(totals=(sum(counts),))
