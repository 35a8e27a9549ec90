"""The bound, by weak duality.

For any L >= 0 and feasible X, <L, X> >= 0, so ‖A - X‖² >= ‖A‖² - (the r largest σ² of A + L).
Those σ² are needed from above, rounding included: an underestimate would give a false bound.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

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
_SHARE_OF_GAP, _TOLERANCES_OF_A_SEARCH = 0.1, 10


def is_direct(a: Matrix, rank: int) -> bool:
    """Whether all singular values can be afforded, which makes the bound a certainty."""
    m, n = a.shape
    return n <= max(DIRECT_SIDE * (2 if m >= _VERY_TALL * n else 1), 8 * rank)


def bound_method(a: Matrix, rank: int) -> str:
    return "direct" if is_direct(a, rank) else "randomized"


def lower_bound(
    a: Matrix,
    rank: int,
    reached: float,
    v: Array,
    svd_residual: float,
    start: TruncatedSvd | None,
    multipliers: Entries | None,
    tol: float,
    out_of_time: Callable[[], bool],
) -> float:
    """An answer's residual and right vectors, the SVD's residual and the start steer the work, but
    are not trusted."""
    if rank >= min(a.shape):
        return 0.0
    total, rounding = a.norm**2, 8 * EPSILON * math.sqrt(sum(a.shape) * rank)
    direct = is_direct(a, rank)
    if direct and svd_residual < _SQUARES_FLOOR * a.norm:
        return max(float(np.linalg.norm(svd(triangle(a)).s[rank:])) - rounding * a.norm, 0.0)
    precision: Precision = np.float32 if reached > _FLOAT32_FLOOR * a.norm else np.float64
    enough = max(tol * svd_residual**2, rounding * total)
    candidates: list[tuple[Entries | None, Array]] = [
        (None, _basis(start.v if start else v, start, rank))
    ]
    if reached**2 - svd_residual**2 > 2 * enough:  # or else L = 0 says all there is to say
        basis = _basis(v, start, rank)
        shift, basis, estimate = ascend(
            a, multipliers, basis, rank, reached, svd_residual, tol, precision, out_of_time
        )
        candidates.insert(0, (shift, basis))
        enough = max(enough, _SHARE_OF_GAP * (reached**2 - estimate**2))
    enough = enough if direct else max(enough, _TOLERANCES_OF_A_SEARCH * tol * svd_residual**2)
    square = None if not direct else gram(a) if not start or start.gram is None else start.gram
    squares = 0.0
    for plus, basis in candidates:
        if start and start.exact and not plus:
            captured = total - start.residual**2
        elif square is not None:
            captured = float(
                eigenvalues(square + gram_change(a, plus) if plus else square)[:rank].sum()
            )
        else:
            exact, rough = (
                partial(gram_times, a, precision=p, plus=plus) for p in (np.float64, precision)
            )
            roughness = 100 * float(np.finfo(precision).eps) * a.norm
            # Only one candidate is certified: L has to beat the SVD by what that would lose.
            useless = total - svd_residual**2 - enough if plus else math.inf
            captured = most_captured(exact, rough, roughness, basis, rank, enough, useless)
        squares = max(squares, total - captured - rounding * total)
        if squares >= svd_residual**2 - (0 if direct else enough):
            break  # L = 0 gives the SVD's residual, which is no better
    return math.sqrt(squares)


def _basis(v: Array, start: TruncatedSvd | None, rank: int) -> Array:
    """A guess at the leading right singular vectors of A + L, with some to spare."""
    known = np.hstack([v, start.spare]) if start else v
    lacking = min(rank + SPARE, len(v)) - known.shape[1]
    return np.hstack([known, np.random.default_rng(0).standard_normal((len(v), max(lacking, 0)))])
