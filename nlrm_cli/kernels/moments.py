"""Sums over each row and each column of a block."""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array, Values, is_sparse
from nlrm_cli.kernels.blocks import layout


class Moments(NamedTuple):
    """`rows` and `columns` have a line each for sums, sums of squares and counts of nonzeros."""

    rows: Array
    columns: Array
    least: float  # or zero, if that is less
    most: float  # or zero, if that is more


def moments(values: Values) -> Moments:
    """Return the moments of float64 entries. NaN, infinity and overflow show in the sums."""
    m, n = values.shape
    if is_sparse(values) and core.vector_bits():
        by_row = np.empty((3, m))
        by_column = np.zeros((n, 3))
        data = values.data
        core.call("sparse_moments", data.dtype, *layout(values), m, by_row, by_column)
        return Moments(by_row, by_column.T, data.min(initial=0), data.max(initial=0))
    if not core.vector_bits():
        stored = values.data if is_sparse(values) else values
        all_powers = values, values * values, values != 0
        by_row, by_column = (np.array([p.sum(axis) for p in all_powers], float) for axis in (1, 0))
        return Moments(by_row, by_column, stored.min(initial=0), stored.max(initial=0))
    if values.strides[1] != values.itemsize == values.strides[0]:
        turned = moments(values.T)
        return turned._replace(rows=turned.columns, columns=turned.rows)
    if values.strides[1] != values.itemsize or not values.flags.aligned:
        values = values.copy(order="C")
    by_row = np.empty((3, m))
    by_column = np.zeros((3, n))
    extremes = np.zeros(2)
    # By its address, since a block of a transposed matrix has gaps between its rows.
    block = values.ctypes.data, m, n, values.strides[0] // values.itemsize
    core.call("moments", values.dtype, *block, by_row, by_column, extremes)
    return Moments(by_row, by_column, *extremes)
