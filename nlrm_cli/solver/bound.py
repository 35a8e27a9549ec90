"""A residual that no nonnegative matrix of the rank can beat.

For any L >= 0 and feasible X, <L, X> >= 0, so ‖A - X‖² >= ‖A‖² - (the r largest σ² of A + L).
That needs those σ² from above, and an iterative estimate comes from below. Every function here
therefore returns an upper limit, rounding included.
"""

import math

import numpy as np

from nlrm_cli.arrays import EPSILON, Array, Block, dense
from nlrm_cli.matrix.base import Matrix, Partial
from nlrm_cli.matrix.products import dense_pieces, gram, gram_times, triangle
from nlrm_cli.matrix.signs import negative_part
from nlrm_cli.solver.krylov import Operator, Ritz, block_lanczos
from nlrm_cli.solver.start import DIRECT_SIDE

# The multipliers that matter number about (m + n) r. Keeping fewer loosens the bound.
_MULTIPLIERS_PER_UNKNOWN = 2
# Each of the random probes misses the largest eigenvalue with at most this probability, so all of
# them do with at most 16**-8, or 2e-10.
_PROBES, _MISS_PROBABILITY = 8, 1 / 16
_MOST_STEPS = 30


def is_direct(a: Matrix, rank: int) -> bool:
    """Whether all singular values can be afforded, which makes the bound a certainty."""
    return a.shape[1] <= max(DIRECT_SIDE, 8 * rank)


def lower_bound(
    a: Matrix,
    rank: int,
    v: Array,
    svd_residual: float,
    multipliers: tuple[Array, Array] | None,
    tol: float,
) -> float:
    """`v` spans the answer's rows. `svd_residual` only steers the work, and is not trusted."""
    if rank >= min(a.shape):
        return 0.0
    total = a.norm**2
    rounding = 8 * EPSILON * math.sqrt(sum(a.shape) * rank)
    if is_direct(a, rank) and svd_residual < 1e-5 * a.norm:
        tail = np.linalg.svd(triangle(a), compute_uv=False)[rank:]
        return max(float(np.linalg.norm(tail)) - rounding * a.norm, 0.0)
    squares = 0.0
    for shift in [multipliers, None] if multipliers else [None]:
        if is_direct(a, rank):
            matrix = a.fold(_shifted_gram, shift[:1], shift[1:]).totals[0] if shift else gram(a)
            captured = np.linalg.eigvalsh(matrix)[-rank:].sum()
        else:
            enough = max(tol * svd_residual**2 / 2, rounding * total)
            captured = _most_captured(_gram_operator(a, shift, rank), v, rank, enough)
        squares = max(squares, total - captured - rounding * total)
        if squares >= svd_residual**2:  # L = 0 gives the SVD's residual, which is no better
            break
    return math.sqrt(squares)


def _shifted_gram(block: Block, u: Array, v: Array) -> Partial:
    total = 0
    for rows in dense_pieces(block):
        shifted = u[rows] @ -v.T
        np.maximum(shifted, 0, out=shifted)
        shifted += dense(block[rows])
        total += shifted.T @ shifted
    return Partial(totals=(total,))


def _gram_operator(a: Matrix, shift: tuple[Array, Array] | None, rank: int) -> Operator:
    if shift is None:
        return lambda v: gram_times(a, v)
    extra = negative_part(a, *shift, most=_MULTIPLIERS_PER_UNKNOWN * sum(a.shape) * rank)
    return lambda v: a.fold(_shifted_gram_times, (extra,), (v,)).totals[0]


def _shifted_gram_times(block: Block, extra: Block, v: Array) -> Partial:
    image = block @ v + extra @ v
    return Partial(totals=((image.T @ block).T + extra.T @ image,))


def _most_captured(apply: Operator, v: Array, rank: int, enough: float) -> float:
    """An upper limit on the sum of the `rank` largest eigenvalues, aiming to be `enough` close."""
    # Not the run's seed: the probes have to be independent of the start that found `v`.
    random = np.random.default_rng([len(v), rank])
    start = np.hstack([v, random.standard_normal((len(v), rank - v.shape[1]))])
    before = -math.inf
    for step, ritz in enumerate(block_lanczos(apply, start, most_blocks=6)):
        if ritz.values.sum() - before <= enough / 4 or step == _MOST_STEPS:
            break
        before = ritz.values.sum()

    def outside(x: Array) -> Array:
        return np.asarray(x - ritz.vectors @ (ritz.vectors.T @ x))

    probes = random.standard_normal((len(v), _PROBES))
    search = block_lanczos(lambda x: outside(apply(outside(x))), probes, _MOST_STEPS + 1)
    limit = math.inf
    for steps, rest in enumerate(search, start=1):
        # Kuczyński and Woźniakowski (1992): how far Lanczos from a random start can fall short.
        odds = 1.648 * math.sqrt(len(v)) / _MISS_PROBABILITY
        shortfall = 0 if rest.exact else (math.log(odds) / (2 * steps - 1)) ** 2
        if shortfall < 1:
            largest = max(rest.values[0], 0)
            limit = _join(ritz, largest / (1 - shortfall))
            if limit - _join(ritz, largest) <= enough or steps == _MOST_STEPS:
                break
    return limit


def _join(ritz: Ritz, outside: float) -> float:
    """The limit from the Ritz block H, its coupling E to the rest, and the rest's eigenvalue limit.

    For any d > 0, [[H, Eᵀ], [E, C]] <= diag(H + EᵀE / d, C + d).
    """
    rank, coupling = len(ritz.values), ritz.errors.T @ ritz.errors
    size = max(math.sqrt(np.trace(coupling) / rank), EPSILON * ritz.values[0])
    limits = []
    for d in [size, 4 * size, size / 4, max(ritz.values[-1] - outside, size)]:
        inside = np.linalg.eigvalsh(np.diag(ritz.values) + coupling / d)
        limits.append(np.maximum(inside, outside + d).sum())
    return float(min(limits))
