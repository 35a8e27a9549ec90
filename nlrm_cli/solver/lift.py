"""Make nearly nonnegative factors exactly nonnegative, keeping their rank.

X's column sums c lie in its row space and its row sums r in its column space, so X + a cᵀ + r bᵀ
costs no rank. Lifting a row to clear an entry in a faint column is costly, so each negative entry
is cleared by whichever of its row and its column is the fainter.
"""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import EPSILON, Array, FactorPair, row_dots, row_lengths
from nlrm_cli.kernels.factors import Svd, as_svd, balanced
from nlrm_cli.kernels.sweep import Term
from nlrm_cli.model.objective import Objective
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.residuals import Errors, errors
from nlrm_cli.storage.signs import row_minima, shortfalls

# A margin this wide survives the change to an SVD and moves no digit that anybody reads.
_ROOMY_MARGIN = 1e-10
# A lift that costs this many tolerances is worth the passes of trying other ways.
_COSTLY = 8
# A row of U or V under this size is made zero: its squares and products would underflow.
_NEGLIGIBLE = 1e-40


class Answer(NamedTuple):
    """Factors whose product is nonnegative as computed, and what was measured of them."""

    factors: Svd
    min_entry: float
    errors: Errors
    loss: float
    value: float  # the loss and any shrinkage
    solver: str


def rounding_margin(rank: int) -> float:
    """Return a margin above the rounding error of a sum of `rank` products, in the factors'
    lengths.
    """
    return (2 + 2 * float(np.sqrt(rank))) * EPSILON


def lift(
    objective: Objective, x: FactorPair, value: float, negative: float, tol: float, solver: str
) -> Answer:
    """Return the best exactly nonnegative answer near these factors.

    `value` is what the objective is expected to be, and `negative` the norm of min(X, 0).
    """
    a = objective.a
    relative = (value / (objective.at_zero or 1)) ** (1 / objective.loss.degree)
    margin = max(min(_ROOMY_MARGIN, 1e-4 * tol * relative), rounding_margin(x[0].shape[1]))
    u, v = balanced(*(side.astype(float) for side in x))
    best = measured(objective, *certified(a, as_svd(*lifted(a, u, v, margin))), solver)
    if best.value > value * (1 + _COSTLY * tol) + 1e-26 * objective.at_zero and negative:
        # Where rows differ greatly in size, sums that weigh them alike make a cheaper lift.
        for floor in (None, negative):
            left, right = lifted(a, u, v, margin, floor)
            left *= _best_row_scales(objective, left, right)[:, None]
            other = measured(objective, *certified(a, as_svd(left, right)), solver)
            best = other if other.value < best.value else best
    return best


def measured(objective: Objective, factors: Svd, min_entry: float, solver: str) -> Answer:
    u = factors.u * factors.s
    v = factors.v
    unweighted_errors = errors(objective.a, u, v)
    unweighted = objective.loss.quadratic and not objective.a.weighted
    loss = (
        unweighted_errors.residual**2 / 2 if unweighted else float(objective.row_losses(u, v).sum())
    )
    return Answer(
        factors, min_entry, unweighted_errors, loss, loss + objective.penalty(u, v), solver
    )


def certified(a: Matrix, factors: Svd) -> tuple[Svd, float]:
    """Check the very factors that will be written, and lift by rounding errors until they pass.

    Also gives their least entry.
    """
    u, s, v = factors
    needed = margin = rounding_margin(len(s))
    while len(s):
        u, v = (_only(side, row_lengths(side) > _NEGLIGIBLE) for side in (u, v))
        root = np.sqrt(s)
        left = u * s
        right = v * root
        least = row_minima(a, left, v)
        doubtful = least < needed * np.sqrt(row_dots(left, u)) * row_lengths(right).max()
        if (
            not doubtful.any()
            or row_minima(a, *_less_margin(u[doubtful] * root, right, needed)).min() >= 0
        ):
            return Svd(u, s, v), max(float(least.min()), 0.0)
        margin *= 1.5
        u, v = (side / root for side in lifted(a, u * root, right, margin))
        if margin > 1e-9:  # too far to leave them orthonormal
            u, s, v = as_svd(u * s, v)
    return Svd(u, s, v), 0.0


def lifted(a: Matrix, u: Array, v: Array, margin: float, floor: float | None = None) -> FactorPair:
    """Return factors whose every product is at least margin * ‖u_i‖ ‖v_j‖."""
    if not u.shape[1]:
        return u, v
    along_u = _sum_of_rows(u, v, floor)
    along_v = _sum_of_rows(v, u, floor)
    u, along_v, row_sums = _live(u, along_v)
    v, along_u, column_sums = _live(v, along_u)
    if along_u @ along_v <= 0:  # lifting both would lower the entries where they cross
        row_sums = np.full(len(u), column_sums.min())
        along_v = 0 * along_v
    rows, columns = shortfalls(a, *_less_margin(u, v, margin), (row_sums, column_sums))
    return u + np.outer(rows, along_u), v + np.outer(columns, along_v)


def _less_margin(u: Array, v: Array, margin: float) -> FactorPair:
    return np.column_stack([u, row_lengths(u)]), np.column_stack([v, -margin * row_lengths(v)])


def _live(factor: Array, direction: Array) -> tuple[Array, Array, Array]:
    """Make exactly zero each line of X that is empty, or negative as a whole.

    Return that factor, the direction scaled so that the lines' sums have length 1, and those sums.
    """
    sums = factor @ direction
    live = sums > 1e-9 * row_lengths(factor) * np.linalg.norm(direction)
    live &= sums > 1e-140 * sums.max(initial=0)
    length = np.linalg.norm(sums[live]) or 1
    return _only(factor, live), direction / length, np.where(live, sums / length, 1)


def _only(factor: Array, kept: Array) -> Array:
    return factor if kept.all() else factor * kept[:, None]


def _sum_of_rows(u: Array, v: Array, floor: float | None) -> Array:
    """Return the sum of u's rows. With a floor, X's rows count alike unless they are under it."""
    if floor is None:
        return np.asarray(np.ones(len(u)) @ u)
    lengths = np.sqrt(np.abs(row_dots(u, u @ (v.T @ v))))
    return np.asarray(1 / (lengths + (100 * floor + EPSILON * lengths.max() or 1)) @ u)


def _best_row_scales(objective: Objective, u: Array, v: Array) -> Array:
    """Return each row's best multiplier. Under a quadratic loss, the gradient is linear in it."""
    if not objective.loss.quadratic or not u.shape[1]:
        return np.ones(len(u))
    at_zero, at_one = (
        row_dots(u, objective.sweep(Term.GRADIENT, (scale * u, v), 1.0, (None, v)).times_right)
        for scale in (0, 1)
    )
    return np.asarray(np.maximum(-at_zero, 0) / np.where(at_one > at_zero, at_one - at_zero, 1))
