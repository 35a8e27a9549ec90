"""How far X = U Vᵀ is from A, over the observed entries."""

import numpy as np

from nlrm_cli.arrays import Array, Block, dense, row_dots
from nlrm_cli.matrix.base import Matrix, Partial
from nlrm_cli.matrix.products import times
from nlrm_cli.matrix.tiles import product_tiles, zero_holes

# Expanding ‖A - X‖² loses the digits of ‖A‖² / ‖A - X‖². At this relative residual 11 remain.
_CANCELLATION_LEVEL = 1e-2


def residual(a: Matrix, u: Array, v: Array) -> float:
    if a.holes:
        return float(np.sqrt(row_squares(a, u, v).sum()))
    return float(leading_residuals(a, u, v)[-1])


def row_squares(a: Matrix, u: Array, v: Array) -> Array:
    """The squared error of each row."""
    return a.fold(_row_squares, (u,), (v, a.holes)).stacked[0]


def norm_of(a: Matrix) -> float:
    m, n = a.shape
    return float(np.sqrt(row_squares(a, np.zeros((m, 1)), np.zeros((n, 1))).sum()))


def leading_residuals(a: Matrix, u: Array, v: Array) -> Array:
    """‖A - X_j‖, with X_j the sum of the first j = 1..r components.

    Working back from the full residual avoids the cancellation of working forward from ‖A‖.
    """
    if a.holes:
        return np.asarray(np.sqrt(a.fold(_leading_squares, (u,), (v,)).totals[0]))
    overlap = (u.T @ u) * (v.T @ v)
    captured = row_dots(times(a, v).T, u.T)  # <A, component>
    agreement = captured - overlap.sum(axis=1)  # <A - X, component>
    squares = a.norm**2 - 2 * captured.sum() + overlap.sum()
    if squares <= (_CANCELLATION_LEVEL * a.norm) ** 2:
        squares, agreement = a.fold(_squares_and_agreement, (u,), (v,)).totals
    # Dropping component j as well adds its own size and its overlap with those already dropped.
    added = 2 * agreement + np.diag(overlap) + 2 * np.triu(overlap, 1).sum(axis=1)
    dropped = np.append(np.cumsum(added[:0:-1])[::-1], 0)
    return np.asarray(np.sqrt(np.maximum(squares + dropped, 0)))


def difference(block: Block, u: Array, v: Array) -> Array:
    """A - X on these rows, and zero at the holes."""
    error: Array = dense(block) - u @ v.T
    return np.where(np.isnan(error), 0, error)


def _row_squares(block: Block, u: Array, v: Array, holes: bool) -> Partial:
    squares = np.zeros(len(u))
    for rows, columns, tile in product_tiles(u, v):
        tile -= dense(block[rows, columns])
        if holes:
            zero_holes(tile)
        squares[rows] += row_dots(tile, tile)
    return Partial((squares,))


def _squares_and_agreement(block: Block, u: Array, v: Array) -> Partial:
    squares, agreement = 0.0, np.zeros(u.shape[1])
    for rows, columns, tile in product_tiles(u, v):
        tile -= dense(block[rows, columns])
        squares += float(np.vdot(tile, tile))
        agreement -= row_dots((tile @ v[columns]).T, u[rows].T)
    return Partial(totals=(squares, agreement))


def _leading_squares(block: Array, u: Array, v: Array) -> Partial:
    squares = np.zeros(u.shape[1])
    for rows, columns, tile in product_tiles(u, v):
        tile -= block[rows, columns]
        observed = ~np.isnan(tile)
        zero_holes(tile)
        for j in reversed(range(u.shape[1])):
            squares[j] += np.vdot(tile, tile)
            tile -= np.outer(u[rows, j], v[columns, j]) * observed
    return Partial(totals=(squares,))
