"""The bound, by weak duality.

For any L >= 0 and feasible X, <L, X> >= 0, so ‖A - X‖² >= ‖A‖² - (the r largest σ² of A + L).
Those σ² are needed from above, rounding included: an underestimate would give a false bound.
"""

import math
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from nlrm_cli.host.clock import Clock
from nlrm_cli.kernels.arrays import EPSILON, Array, Precision
from nlrm_cli.kernels.factors import eigenvalues, svd
from nlrm_cli.kernels.products import Entries
from nlrm_cli.solver.bound.ascent import ascend
from nlrm_cli.solver.bound.eigenvalue_limit import most_captured
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.products import gram, gram_change, gram_times, triangle
from nlrm_cli.storage.svd import DIRECT_SIDE, SPARE, TruncatedSvd

# Relative residuals under which subtracting squares, and products in float32, lose too much.
_SQUARES_FLOOR = 1e-5
_FLOAT32_FLOOR = 2e-2
# With this many rows to a column, one costly pass beats the dozens that a search reads.
_VERY_TALL = 50
# A search may leave the gap this share wider than it is, or the bound's square so many tolerances
# lower. Each halving takes half as many passes again.
_SHARE_OF_GAP = 0.1
_TOLERANCES_OF_A_SEARCH = 10


def is_direct(a: Matrix, rank: int) -> bool:
    """Say whether all singular values can be afforded, which makes the bound a certainty."""
    m, n = a.shape
    return n <= max(DIRECT_SIDE * (2 if m >= _VERY_TALL * n else 1), 8 * rank)


def bound_method(a: Matrix, rank: int) -> Literal["direct", "randomized"]:
    return "direct" if is_direct(a, rank) else "randomized"


class Guidance(NamedTuple):
    """What a solve has found out. It steers the work on the bound, and none of it is trusted."""

    residual: float  # of the answer
    v: Array  # the answer's right singular vectors
    svd_residual: float
    svd: TruncatedSvd | None
    multipliers: Entries | None = None

    @classmethod
    def of_svd(cls, svd: TruncatedSvd) -> "Guidance":
        """Return the guidance for a bound that is only to certify the SVD's own residual."""
        return cls(svd.residual, svd.v, svd.residual, svd)


def lower_bound(a: Matrix, rank: int, guidance: Guidance, tol: float, clock: Clock) -> float:
    """Return a residual that no nonnegative matrix of this rank can beat."""
    if rank >= min(a.shape):
        return 0.0
    residual = guidance.residual
    svd_residual = guidance.svd_residual
    start = guidance.svd
    total = a.norm**2
    rounding = 8 * EPSILON * math.sqrt(sum(a.shape) * rank)
    direct = is_direct(a, rank)
    if direct and svd_residual < _SQUARES_FLOOR * a.norm:
        return max(float(np.linalg.norm(svd(triangle(a)).s[rank:])) - rounding * a.norm, 0.0)

    precision: Precision = np.float32 if residual > _FLOAT32_FLOOR * a.norm else np.float64
    accuracy = max(tol * svd_residual**2, rounding * total)  # of the bound's square
    no_shift = None, _basis(start.v if start else guidance.v, start, rank)
    candidates: list[tuple[Entries | None, Array]] = [no_shift]
    if residual**2 - svd_residual**2 > 2 * accuracy:  # or else L = 0 says all there is to say
        basis = _basis(guidance.v, start, rank)
        ascent = ascend(
            a,
            guidance.multipliers,
            basis,
            rank,
            residual,
            svd_residual,
            tol,
            precision,
            clock.out_of_time,
        )
        candidates.insert(0, (ascent.multipliers, ascent.basis))
        accuracy = max(accuracy, _SHARE_OF_GAP * (residual**2 - ascent.estimate**2))
    if direct:
        square = gram(a) if start is None or start.gram is None else start.gram
    else:
        accuracy = max(accuracy, _TOLERANCES_OF_A_SEARCH * tol * svd_residual**2)

    def leading_squares(shift: Entries | None, basis: Array) -> float:
        """Return at least the sum of the r largest σ² of A + shift."""
        if start and start.exact and not shift:
            return total - start.residual**2
        if direct:
            shifted = square + gram_change(a, shift) if shift else square
            return float(eigenvalues(shifted)[:rank].sum())
        exact = partial(gram_times, a, precision=np.float64, plus=shift)
        rough = partial(gram_times, a, precision=precision, plus=shift)
        roughness = 100 * float(np.finfo(precision).eps) * a.norm
        # Only one candidate is certified: L has to beat the SVD by what that would lose.
        useless = total - svd_residual**2 - accuracy if shift else math.inf
        return most_captured(exact, rough, roughness, basis, rank, accuracy, useless)

    squared_bound = 0.0
    for shift, basis in candidates:
        squared_bound = max(squared_bound, total - leading_squares(shift, basis) - rounding * total)
        if squared_bound >= svd_residual**2 - (0 if direct else accuracy):
            break  # L = 0 gives the SVD's residual, which is no better
    return math.sqrt(squared_bound)


def _basis(v: Array, start: TruncatedSvd | None, rank: int) -> Array:
    """Return a guess at the leading right singular vectors of A + L, with some to spare."""
    known = np.hstack([v, start.spare]) if start else v
    lacking = min(rank + SPARE, len(v)) - known.shape[1]
    return np.hstack([known, np.random.default_rng(0).standard_normal((len(v), max(lacking, 0)))])
