"""On mostly-zero data, run an NMF as well, since any NMF is a feasible answer.

There the best answer has large regions of exact zeros, which a penalty reaches only slowly.
"""

from collections.abc import Callable

import numpy as np

from nlrm_cli.arrays import Array, row_lengths
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.nmf.loop import iterates
from nlrm_cli.solver.factors import Svd
from nlrm_cli.solver.repair import Answer, repair

# On denser matrices NMF was never seen to win, and trying takes a fifth of the time.
_MOST_DENSITY = 0.4
# The exception: an answer this far from its start, as when A has many negative entries.
_FAR_FROM_SVD = 1.1
# NMF is given up when this many more steps at its present pace would still not catch up.
_PATIENCE = 25
_LEAST_STEPS, _MOST_STEPS = 3, 500
# A winning NMF runs until a step gains less than this share of the tolerance.
_ACCURACY = 1e-6


def better_of_nmf(
    a: Matrix, answer: Answer, svd_residual: float, tol: float, out_of_time: Callable[[], bool]
) -> Answer:
    mostly_zero = a.nonzeros <= _MOST_DENSITY * a.shape[0] * a.shape[1]
    doubtful = mostly_zero or answer.residual > _FAR_FROM_SVD * svd_residual
    if a.holes or not doubtful or not len(answer.factors.s):
        return answer
    last = np.inf
    for count, step in enumerate(iterates(a, "hals", *_nonnegative_halves(answer.factors)), 1):
        gain, last = last - step.residual, step.residual
        hopeless = count >= _LEAST_STEPS and last - _PATIENCE * gain > answer.residual
        if hopeless or gain <= _ACCURACY * tol * last or count == _MOST_STEPS or out_of_time():
            break
    if last >= answer.residual:
        return answer
    return min(answer, repair(a, step.w, step.v, last, 0, tol), key=lambda found: found.residual)


def _nonnegative_halves(factors: Svd) -> tuple[Array, Array]:
    """Of each component, the larger of its positive and its negative half (NNDSVD)."""
    u, v = factors.u * np.sqrt(factors.s), factors.v * np.sqrt(factors.s)
    sizes = [
        row_lengths(np.maximum(sign * u, 0).T) * row_lengths(np.maximum(sign * v, 0).T)
        for sign in (1, -1)
    ]
    signs = np.where(sizes[0] >= sizes[1], 1, -1)
    return np.maximum(u * signs, 0), np.maximum(v * signs, 0)
