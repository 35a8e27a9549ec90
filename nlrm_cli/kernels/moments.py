"""Sums over each row and each column of a block."""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array, Values, is_sparse
from nlrm_cli.kernels.blocks import with_stored
from nlrm_cli.kernels.products import products


class Moments(NamedTuple):
    """`rows` and `columns` have a line each for sums, sums of squares and counts of nonzeros."""

    rows: Array
    columns: Array
    least: float  # or zero, if that is less
    most: float  # or zero, if that is more


def moments(values: Values) -> Moments:
    """Of float64 entries. NaN, infinity and overflow show in the sums."""
    m, n = values.shape
    if is_sparse(values):
        data = values.data
        powers = (with_stored(values, p) for p in (data, data * data, (data != 0).astype(float)))
        rows, columns = zip(*(products(p, np.ones((m, 1)), np.ones((n, 1))) for p in powers))  # noqa: B905
        return Moments(
            np.hstack(rows).T, np.hstack(columns).T, data.min(initial=0), data.max(initial=0)
        )
    if not core.vector_bits():
        all_powers = values, values * values, values != 0
        by_row, by_column = (np.array([p.sum(axis) for p in all_powers], float) for axis in (1, 0))
        return Moments(by_row, by_column, values.min(initial=0), values.max(initial=0))
    if values.strides[1] != values.itemsize == values.strides[0]:
        turned = moments(values.T)
        return turned._replace(rows=turned.columns, columns=turned.rows)
    if values.strides[1] != values.itemsize or not values.flags.aligned:
        values = values.copy(order="C")
    by_row, by_column, extremes = np.empty((3, m)), np.zeros((3, n)), np.zeros(2)
    # By its address, since a block of a transposed matrix has gaps between its rows.
    block = values.ctypes.data, m, n, values.strides[0] // values.itemsize
    core.call("moments", values.dtype, *block, by_row, by_column, extremes)
    return Moments(by_row, by_column, *extremes)
