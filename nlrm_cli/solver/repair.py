"""Make nearly nonnegative factors exactly nonnegative, keeping their rank.

X's column sums lie in its row space, so a row can be lifted by a multiple of them, and likewise a
column by the row sums. Lifting a row to clear an entry in a faint column is costly, so each
negative entry is cleared by whichever of its row and its column is the fainter.
"""

from typing import NamedTuple

import numpy as np

from nlrm_cli.arrays import EPSILON, Array, row_dots, row_lengths
from nlrm_cli.matrix.base import Matrix, Partial
from nlrm_cli.matrix.products import times
from nlrm_cli.matrix.residuals import leading_residuals
from nlrm_cli.matrix.signs import row_minima
from nlrm_cli.solver.factors import Svd, as_svd

# Columns are lifted in bands whose sums differ by this factor. Narrower bands only take longer.
_BAND_RATIO = 4
_BANDS = 12
# A margin this wide survives the change to an SVD and moves no digit that anybody reads.
_ROOMY_MARGIN = 1e-10
# A repair that costs this many tolerances is worth the four sweeps of trying other ways.
_COSTLY = 4
# A row of U or V under this size is made zero: its squares and products would underflow.
_NEGLIGIBLE = 1e-40


class Answer(NamedTuple):
    """Factors whose product is nonnegative as computed, and what was measured of them."""

    factors: Svd
    residuals: Array  # from the first j components
    min_entry: float

    @property
    def residual(self) -> float:
        return float(self.residuals[-1])


def rounding_margin(rank: int) -> float:
    """Above the rounding error of a sum of `rank` products, in units of the factors' lengths."""
    return (2 + 2 * float(np.sqrt(rank))) * EPSILON


def repair(a: Matrix, u: Array, v: Array, unrepaired: float, negative: float, tol: float) -> Answer:
    """`unrepaired` is the residual of u @ v.T, and `negative` the norm of its negative part."""
    room = min(_ROOMY_MARGIN, 1e-4 * tol * unrepaired / a.norm)
    margin = max(room, rounding_margin(u.shape[1]))
    u, v = _balanced(u.astype(float), v)
    best = _certify(a, as_svd(*_lift(a, u, v, margin)))
    if best.residual > unrepaired * (1 + _COSTLY * tol) + 1e-13 * a.norm:
        # Where rows differ greatly in size, sums that weigh them alike make a cheaper lift.
        for floor in (None, negative):
            lifted, right = _lift(a, u, v, margin, floor)
            rescaled = lifted * _best_row_scales(a, lifted, right)[:, None]
            other = _certify(a, as_svd(rescaled, right))
            best = other if other.residual < best.residual else best
    return best


def _balanced(u: Array, v: Array) -> tuple[Array, Array]:
    """The same product with each component's size shared equally, which keeps margins small."""
    sizes_u, sizes_v = row_lengths(u.T), row_lengths(v.T)
    live = (sizes_u > 0) & (sizes_v > 0)
    ratio = np.sqrt(sizes_v[live] / sizes_u[live])
    return u[:, live] * ratio, v[:, live] / ratio


def _certify(a: Matrix, factors: Svd) -> Answer:
    """Check the very factors that will be written, and lift by rounding errors until they pass."""
    u, s, v = factors
    needed = margin = rounding_margin(len(s))
    while len(s):
        u, v = (side * (row_lengths(side) > _NEGLIGIBLE)[:, None] for side in (u, v))
        root = np.sqrt(s)
        left, right = u * root, v * root
        least = row_minima(a, u * s, v)
        doubtful = least < needed * row_lengths(left) * row_lengths(right).max()
        if not doubtful.any() or _slack(a, left[doubtful], right, needed).min() >= 0:
            return Answer(
                Svd(u, s, v), leading_residuals(a, u * s, v), max(float(least.min()), 0.0)
            )
        margin *= 1.5
        u, v = (side / root for side in _lift(a, left, right, margin))
        if margin > 1e-9:  # too far to leave them orthonormal
            u, s, v = as_svd(u * s, v)
    return Answer(Svd(u, s, v), np.array([a.norm]), 0.0)


def _slack(a: Matrix, u: Array, v: Array, margin: float, weights: Array | None = None) -> Array:
    """For each row, the least of (its entry - margin * ‖u_i‖ ‖v_j‖) / weights_j."""
    right = np.column_stack([v, -margin * row_lengths(v)])
    if weights is not None:
        right /= weights[:, None]
    return row_minima(a, np.column_stack([u, row_lengths(u)]), right)


def _lift(
    a: Matrix, u: Array, v: Array, margin: float, floor: float | None = None
) -> tuple[Array, Array]:
    v = _lift_faint_columns(a, u, v, 1.25 * margin, floor)
    direction = _sum_of_rows(u, v, floor)
    sums = v @ direction
    # A column that X leaves empty, or negative as a whole, becomes exactly zero.
    live = sums > 1e-9 * row_lengths(v) * np.linalg.norm(direction)
    live &= sums > 1e-140 * sums.max(initial=0)
    if not live.any():
        return np.zeros_like(u), v
    amounts = np.maximum(-_slack(a, u, v[live], margin, sums[live]), 0)
    return u + np.outer(amounts, direction), v * live[:, None]


def _sum_of_rows(u: Array, v: Array, floor: float | None) -> Array:
    """With a floor, X's rows count alike, except those so small that their signs mean nothing."""
    if floor is None:
        return np.asarray(u.sum(axis=0))
    lengths = np.sqrt(np.abs(row_dots(u, u @ (v.T @ v))))
    return np.asarray(1 / (lengths + (100 * floor + EPSILON * lengths.max() or 1)) @ u)


def _lift_faint_columns(a: Matrix, u: Array, v: Array, margin: float, floor: float | None) -> Array:
    """Clear each column's entries in the rows that are stronger than it."""
    direction = _sum_of_rows(v, u, floor)
    row_sums, column_sums = u @ direction, v @ _sum_of_rows(u, v, floor)
    if row_sums.max() <= 0 or column_sums.max() <= 0:
        return v
    row_strength = row_sums / np.linalg.norm(row_sums)
    column_strength = column_sums / np.linalg.norm(column_sums)
    amounts, ceiling = np.zeros(len(v)), row_strength.max()
    for band in range(_BANDS):
        bottom = ceiling / _BAND_RATIO if band < _BANDS - 1 else -np.inf
        columns = (bottom < column_strength) & (column_strength <= ceiling)
        if columns.any():
            rows = row_strength >= ceiling
            amounts[columns] = -_slack(a, v[columns], u[rows], margin, row_sums[rows])
        ceiling = bottom
    return np.asarray(v + np.outer(np.maximum(amounts, 0), direction))


def _best_row_scales(a: Matrix, u: Array, v: Array) -> Array:
    if a.holes:
        fit, size = a.fold(_observed_fit, (u,), (v,)).stacked
    else:
        fit, size = row_dots(u, times(a, v)), row_dots(u, u @ (v.T @ v))
    return np.asarray(np.maximum(fit, 0) / np.where(size > 0, size, 1))


def _observed_fit(block: Array, u: Array, v: Array) -> Partial:
    observed = ~np.isnan(block)
    x = (u @ v.T) * observed
    return Partial((row_dots(x, np.where(observed, block, 0)), row_dots(x, x)))
