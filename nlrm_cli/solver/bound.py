"""A residual that no nonnegative matrix of the rank can beat.

For any L >= 0 and feasible X, <L, X> >= 0, so ‖A - X‖² >= ‖A‖² - (the r largest σ² of A + L).
Those σ² are needed from above, rounding included: an underestimate would give a false bound.
"""

import math
from functools import partial

import numpy as np

from nlrm_cli.arrays import EPSILON, Array, Block, Precision, dense
from nlrm_cli.matrix.base import Matrix, Partial, View
from nlrm_cli.matrix.products import dense_pieces, gram, gram_times, triangle
from nlrm_cli.matrix.signs import count_negative, negative_part
from nlrm_cli.solver.eigenvalue_limit import most_captured
from nlrm_cli.solver.repair import Answer
from nlrm_cli.solver.start import DIRECT_SIDE

Shift = tuple[Array, Array] | None  # L = max(-u @ v.T, 0), or L = 0

# The multipliers that matter number about (m + n) r. Keeping fewer loosens the bound.
_MULTIPLIERS_PER_UNKNOWN = 2
# Relative residuals under which subtracting squares, and products in float32, lose too much.
_SQUARES_FLOOR = 1e-5
_FLOAT32_FLOOR = 1e-2
# With this many rows to a column, one costly pass beats the dozens that a search reads.
_VERY_TALL = 50


def is_direct(a: Matrix, rank: int) -> bool:
    """Whether all singular values can be afforded, which makes the bound a certainty."""
    m, n = a.shape
    return n <= max(DIRECT_SIDE * (2 if m >= _VERY_TALL * n else 1), 8 * rank)


def lower_bound(
    a: Matrix, rank: int, answer: Answer, svd_residual: float, multipliers: Shift, tol: float
) -> float:
    """The answer and `svd_residual` only steer the work. Neither is trusted."""
    if rank >= min(a.shape):
        return 0.0
    total, rounding = a.norm**2, 8 * EPSILON * math.sqrt(sum(a.shape) * rank)
    if is_direct(a, rank) and svd_residual < _SQUARES_FLOOR * a.norm:
        tail = np.linalg.svd(triangle(a), compute_uv=False)[rank:]
        return max(float(np.linalg.norm(tail)) - rounding * a.norm, 0.0)
    enough = max(tol * svd_residual**2, rounding * total)
    if answer.residual**2 - svd_residual**2 <= enough:  # L = 0 already says all there is to say
        multipliers = None
    squares = 0.0
    for shift in [multipliers, None] if multipliers else [None]:
        if is_direct(a, rank):
            matrix = a.fold(_shifted_gram, shift[:1], shift[1:]).totals[0] if shift else gram(a)
            captured = float(np.linalg.eigvalsh(matrix)[-rank:].sum())
        else:
            captured = _captured_at_most(a, shift, rank, answer, enough)
        squares = max(squares, total - captured - rounding * total)
        if squares >= svd_residual**2 - (0 if is_direct(a, rank) else enough):
            break  # L = 0 gives the SVD's residual, which is no better
    return math.sqrt(squares)


def _captured_at_most(a: Matrix, shift: Shift, rank: int, answer: Answer, enough: float) -> float:
    most = _MULTIPLIERS_PER_UNKNOWN * sum(a.shape) * rank
    low: Precision = np.float32 if answer.residual > _FLOAT32_FLOOR * a.norm else np.float64
    roughness, extra = 100 * float(np.finfo(low).eps) * a.norm, None
    if shift and not a.sparse and count_negative(a, *shift, below=0) > most:
        # Too many to keep, so each pass makes them again, with rounding that the penalty magnifies.
        a, roughness = View(a, _shifted, *shift), 10 * roughness
    elif shift:
        extra = negative_part(a, *shift, most=most)
    exact, rough = (partial(gram_times, a, precision=p, plus=extra) for p in (np.float64, low))
    return most_captured(exact, rough, roughness, answer.factors.v, rank, enough)


def _shifted(block: Block, u: Array, v: Array) -> Array:
    shifted: Array = u @ -v.T
    np.maximum(shifted, 0, out=shifted)
    shifted += dense(block)
    return shifted


def _shifted_gram(block: Block, u: Array, v: Array) -> Partial:
    total = 0
    for rows in dense_pieces(block):
        shifted = _shifted(block[rows], u[rows], v)
        total += shifted.T @ shifted
    return Partial(totals=(total,))
