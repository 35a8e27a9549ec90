"""On mostly-zero data, run an NMF as well, since any NMF is a feasible answer.

There the best answer has large regions of exact zeros, which a penalty reaches only slowly.
"""

from collections.abc import Callable

import numpy as np

from nlrm_cli.arrays import Array, row_lengths
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.nmf.loop import iterates
from nlrm_cli.settings import Settings
from nlrm_cli.solver.checkpoint import Run
from nlrm_cli.solver.factors import Svd, as_svd
from nlrm_cli.solver.repair import Answer, repair
from nlrm_cli.solver.start import truncated_svd

# NMF was seen to win only on matrices this sparse, or whose SVD has a negative part of this share
# of its residual, or whose answer ends this far from that SVD. Elsewhere trying wastes a fifth of
# the time.
_MOST_DENSITY, _VERY_NEGATIVE, _FAR_FROM_SVD = 0.4, 0.1, 1.1
# Under this many multiplications in a step, trying harder costs a few milliseconds.
_SMALL_WORK = 100_000
# NMF is given up when this many more steps at its present pace would still not catch up.
_PATIENCE, _PATIENCE_WHEN_SMALL = 25, 500
_LEAST_STEPS, _MOST_STEPS = 3, 500
# A winning NMF runs until a step gains less than this share of the tolerance.
_ACCURACY = 1e-6


def better_of_nmf(
    a: Matrix, answer: Answer, run: Run, settings: Settings, out_of_time: Callable[[], bool]
) -> Answer:
    entries, rank, tol = a.shape[0] * a.shape[1], len(answer.factors.s), settings.tol
    small = entries * rank <= _SMALL_WORK
    doubtful = (
        a.nonzeros <= _MOST_DENSITY * entries
        or run.history[0][1] > _VERY_NEGATIVE * run.svd_residual
        or answer.residual > _FAR_FROM_SVD * run.svd_residual
    )
    if a.holes or not rank or not (small or doubtful):
        return answer
    starts = [_nonnegative_halves(answer.factors)]
    if small:  # the usual start of NMF, which may lie in another valley
        halves = _nonnegative_halves(as_svd(*truncated_svd(a, rank, tol, settings.seed)[:2]))
        starts += [halves, (_without_zeros(halves[0]), _without_zeros(halves[1]))]
    patience = _PATIENCE_WHEN_SMALL if small else _PATIENCE
    for start in starts:
        last = np.inf
        for count, step in enumerate(iterates(a, "hals", *start), 1):
            gain, last = last - step.residual, step.residual
            hopeless = count >= _LEAST_STEPS and last - patience * gain > answer.residual
            if hopeless or gain <= _ACCURACY * tol * last or count == _MOST_STEPS or out_of_time():
                break
        if last < answer.residual:
            theirs = repair(a, step.w, step.v, last, 0, tol)
            answer = theirs if theirs.residual < answer.residual else answer
    return answer


def _without_zeros(factor: Array) -> Array:
    return np.where(factor > 0, factor, factor.mean())


def _nonnegative_halves(factors: Svd) -> tuple[Array, Array]:
    """Of each component, the larger of its positive and its negative half (NNDSVD)."""
    u, v = factors.u * np.sqrt(factors.s), factors.v * np.sqrt(factors.s)
    sizes = [
        row_lengths(np.maximum(sign * u, 0).T) * row_lengths(np.maximum(sign * v, 0).T)
        for sign in (1, -1)
    ]
    signs = np.where(sizes[0] >= sizes[1], 1, -1)
    return np.maximum(u * signs, 0), np.maximum(v * signs, 0)
