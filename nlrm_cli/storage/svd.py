"""The truncated SVD that every method starts from, by the eigenvectors of AᵀA.

A small AᵀA is formed. A large one is searched by block Lanczos, as in Musco and Musco, "Randomized
block Krylov methods for stronger and faster approximate singular value decomposition", NIPS 2015.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import EPSILON, Array, FactorPair, Precision
from nlrm_cli.kernels.factors import eigh, qr, svd
from nlrm_cli.kernels.krylov import Operator, block_lanczos
from nlrm_cli.options.settings import Settings
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.products import gram, gram_times, times, transposed_times, triangle
from nlrm_cli.storage.residuals import errors

# Directions followed beyond the rank. With fewer, a close next singular value slows the search.
SPARE = 10
# Up to this many columns, AᵀA and all its eigenvectors cost no more than a Lanczos search.
_GRAM_SIDE = 512
# Up to this many, a QR factorisation is affordable where squaring loses too much.
DIRECT_SIDE = 1024
# float32 products lose this share of ‖A‖², which has to stay under the tolerance of the residual.
_FLOAT32_NOISE = 1e-7
# The squared relative residual under which AᵀA itself loses the answer.
_GRAM_FLOOR = 1e-7
# The search stops once a step gains less than this share of the tolerance.
_ACCURACY = 0.05
_MOST_STEPS = 200


class TruncatedSvd(NamedTuple):
    """A ≈ u @ v.T, with v orthonormal. Components that are only rounding error are left out."""

    u: Array
    v: Array
    residual: float
    spare: Array  # the right singular vectors that come next
    gram: Array | None = None  # AᵀA, where it was formed
    exact: bool = False  # whether `residual` is from all the singular values, and not from a search
    cut_short: bool = False  # by the clock, so that it may be far from the SVD

    @property
    def factors(self) -> FactorPair:
        return self.u, self.v


def truncated_svd(
    a: Matrix,
    rank: int,
    tol: float,
    seed: int,
    out_of_time: Callable[[], bool] = lambda: False,
    by_gram: bool = False,
    guess: Array | None = None,
) -> TruncatedSvd:
    """Return A's truncated SVD, with a residual that is within a small share of `tol` of the true
    one.

    `by_gram` forms AᵀA whatever its size, so that the search reads A no more. `guess` is some right
    singular vectors from a search that was cut short.
    """
    n = a.shape[1]
    total = a.norm**2
    exact = n <= max(_GRAM_SIDE, 6 * (rank + SPARE))
    cut_short = False
    square = gram(a) if exact or by_gram else None
    precision: Precision = np.float64
    if square is not None and exact:
        values, vectors = eigh(square)
    else:
        vectors = np.random.default_rng(seed).standard_normal((n, rank + SPARE))
        if guess is not None:
            vectors[:, : guess.shape[1]] = guess
        for precision in (np.float32, np.float64) if square is None else (np.float64,):
            apply = partial(gram_times, a, precision=precision) if square is None else square.dot
            values, vectors, cut_short = _search(
                apply, total, vectors, rank, tol, precision, out_of_time
            )
            if (total - values[:rank].sum()) * min(tol, Settings.tol) > _FLOAT32_NOISE * total:
                break
    left = total - values[:rank].sum()
    spare = vectors[:, rank : rank + SPARE]
    if left > _GRAM_FLOOR * total:
        v = np.ascontiguousarray(vectors[:, :rank])
        u = times(a, v, precision).astype(float, copy=False)
        return TruncatedSvd(u, v, float(np.sqrt(left)), spare, square, exact, cut_short)
    if n <= DIRECT_SIDE:
        _, s, v = svd(triangle(a))
        v = v[:, _real_components(s, rank)]
        return TruncatedSvd(times(a, v), v, float(np.linalg.norm(s[rank:])), spare, square, True)
    return _refine_unsquared(a, vectors[:, : rank + SPARE], rank, tol, out_of_time)


def _search(
    apply: Operator,
    total: float,
    start: Array,
    rank: int,
    tol: float,
    precision: Precision,
    out_of_time: Callable[[], bool],
) -> tuple[Array, Array, bool]:
    """Return AᵀA's leading eigenvalues and vectors, and whether the clock cut the search short.

    It takes at least two steps, or it could never see its end.
    """
    captured = -np.inf
    noise = float(np.finfo(precision).eps) * total / 4
    for step, ritz in enumerate(block_lanczos(apply, start, most_blocks=8)):
        gain = ritz.values[:rank].sum() - captured
        captured = ritz.values[:rank].sum()
        enough = max(2 * _ACCURACY * tol * (total - captured), noise)
        done = gain <= enough or step == _MOST_STEPS or ritz.exact
        if done or (step and out_of_time()):
            break
    return ritz.values, ritz.vectors(), not done


def _refine_unsquared(
    a: Matrix, v: Array, rank: int, tol: float, out_of_time: Callable[[], bool]
) -> TruncatedSvd:
    """Go on by subspace iteration, which never forms AᵀA and so resolves a tiny residual."""
    last = np.inf
    for step in range(_MOST_STEPS):
        v, s, _ = svd(transposed_times(a, qr(times(a, v))[0]))
        leading = v[:, _real_components(s, rank)]
        u = times(a, leading)
        left = errors(a, u, leading).residual
        if last - left <= max(_ACCURACY * tol * left, 16 * EPSILON * a.norm):
            break
        if step and out_of_time():
            return TruncatedSvd(u, leading, left, v[:, rank:], cut_short=True)
        last = left
    return TruncatedSvd(u, leading, left, v[:, rank:])


def _real_components(s: Array, rank: int) -> slice:
    return slice(min(rank, int((s > 16 * EPSILON * np.linalg.norm(s)).sum())))
