"""How far X = U Vᵀ is from A, over the observed entries and with no weights."""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, is_sparse, row_dots
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.kernels.products import products
from nlrm_cli.kernels.sweep import squared_errors
from nlrm_cli.storage.matrix import Matrix

# Expanding ‖A - X‖² loses the digits of ‖A‖² / ‖A - X‖². At this relative residual 10 remain.
_CANCELLATION_LEVEL = 3e-3
_FEW = 16  # one row in so many. Copying a row out costs about that many times its product.


class Errors(NamedTuple):
    leading: Array  # ‖A - X_j‖, with X_j the sum of the first j = 1..r components
    row_squares: Array
    column_squares: Array

    @property
    def residual(self) -> float:
        return float(self.leading[-1])


def errors(a: Matrix, u: Array, v: Array) -> Errors:
    u, v = (np.ascontiguousarray(side, float) for side in (u, v))
    if not u.shape[1]:
        return Errors(np.array([a.norm]), *a.line_squares)
    if not a.holes:
        expanded = _by_expansion(a, u, v)
        if expanded.residual > _CANCELLATION_LEVEL * a.norm:
            return expanded
    (rows,), (columns, leading) = a.map_reduce(squared_errors, (u,), (v,))
    return Errors(np.sqrt(leading), rows, columns)


def _by_expansion(a: Matrix, u: Array, v: Array) -> Errors:
    (by_row,), (atu,) = a.map_reduce(_overlaps, (u,), (v,))
    gram_u = u.T @ u
    gram_v = v.T @ v
    overlap = gram_u * gram_v
    gains = 2 * row_dots(atu.T, v.T) - np.diag(overlap) - 2 * np.tril(overlap, -1).sum(axis=1)
    rows = a.line_squares[0] + row_dots(u, u @ gram_v) - 2 * by_row
    columns = a.line_squares[1] + row_dots(v, v @ gram_u) - 2 * row_dots(v, atu)
    squares = a.norm**2 - np.cumsum(gains)
    return Errors(np.sqrt(np.maximum(squares, 0)), np.maximum(rows, 0), np.maximum(columns, 0))


def _overlaps(block: Block, u: Array, v: Array) -> Partial:
    """Stack each row's dot product with its fit, and add up Aᵀ U.

    A component that few rows have visits only those.
    """
    values = block.values
    counts = np.count_nonzero(u, axis=0)
    rare = (_FEW * counts < len(u)) & is_sparse(values)
    by_row = np.zeros(len(u))
    atu = np.zeros(v.shape)
    if not rare.all():
        common_u, common_v = (u[:, ~rare], v[:, ~rare]) if rare.any() else (u, v)
        av, atu[:, ~rare] = products(values, common_u, common_v)
        by_row += row_dots(common_u, av)
    for k in np.flatnonzero(rare & (counts > 0)):
        rows = np.flatnonzero(u[:, k])
        some = values[rows]
        by_row[rows] += u[rows, k] * (some @ v[:, k])
        atu[:, k] = u[rows, k] @ some
    return Partial((by_row,), (atu,))
