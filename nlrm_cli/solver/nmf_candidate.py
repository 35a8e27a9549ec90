"""Any NMF is a feasible answer, so the solver must not lose to one.

For the plain squared error, NMF wins only on mostly-zero data, where the best answer has whole
regions of exact zeros. Under other objectives it often leads to a better local minimum.
"""

import math
from collections.abc import Callable

import numpy as np

from nlrm_cli.kernels.arrays import FactorPair
from nlrm_cli.kernels.factors import as_svd
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.alternation import Iterate, iterates
from nlrm_cli.nmf.plan import Plan, precision_for
from nlrm_cli.nmf.search import factorize
from nlrm_cli.nmf.starts import nonnegative_halves, without_zeros
from nlrm_cli.nmf.updates.hals import Hals
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.checkpoint import Run
from nlrm_cli.solver.lift import Answer
from nlrm_cli.storage.svd import truncated_svd

# NMF was seen to win only on matrices this sparse, or whose SVD has a negative part of this share
# of its residual, or whose answer ends this far from that SVD. Elsewhere trying wastes time.
_MOST_DENSITY, _VERY_NEGATIVE, _FAR_FROM_SVD = 0.4, 0.1, 1.1
# Under this many multiplications in a step, trying harder costs a few milliseconds.
_SMALL_WORK = 100_000
# NMF is given up when this many more steps at its present pace would still not catch up.
_PATIENCE_WHEN_DENSE, _PATIENCE_WHEN_SPARSE, _PATIENCE_WHEN_SMALL = 2, 8, 500
# On sparse data it often rests on a plateau just short of winning, so this close it gets longer.
_CLOSE, _PATIENCE_WHEN_CLOSE, _STEPS_OF_A_PLATEAU = 2e-3, 50, 5
_LEAST_STEPS, _MOST_STEPS = 3, 500
# Starts under other objectives. With fewer, weighted fits often end in a poor minimum.
_STARTS = 12


def nmf_candidate(
    objective: Objective,
    answer: Answer,
    run: Run,
    settings: Settings,
    out_of_time: Callable[[], bool],
) -> Iterate | None:
    """An NMF that is worth a second run of the solver."""
    u, s, v = answer.factors
    if objective.shrink or not len(s) or answer.value <= 1e-20 * objective.at_zero:
        return None
    if objective.is_least_squares:
        return _closer_nmf(objective, answer, run, settings, out_of_time)
    return nmf_near(objective, (u * s, v), settings, out_of_time)


def nmf_near(
    objective: Objective, x: FactorPair, settings: Settings, out_of_time: Callable[[], bool]
) -> Iterate:
    plan = Plan(x[0].shape[1], 0, _STARTS, settings.seed, settings.tol, _MOST_STEPS)
    return factorize(objective, x, plan, lambda found: out_of_time())


def _closer_nmf(
    objective: Objective,
    answer: Answer,
    run: Run,
    settings: Settings,
    out_of_time: Callable[[], bool],
) -> Iterate | None:
    a, rank, tol = objective.a, len(answer.factors.s), settings.tol
    entries = math.prod(a.shape)
    small = entries * rank <= _SMALL_WORK
    sparse = a.nonzeros <= _MOST_DENSITY * entries
    doubtful = (
        sparse
        or run.history[0][1] > _VERY_NEGATIVE * run.svd_residual
        or answer.errors.residual > _FAR_FROM_SVD * run.svd_residual
    )
    if not (small or doubtful) or answer.errors.residual <= run.svd_residual * (1 + tol):
        return None
    starts = [nonnegative_halves(answer.factors, rank)]
    if small:  # the usual start of NMF, which may lie in another valley
        halves = nonnegative_halves(as_svd(*truncated_svd(a, rank, tol, settings.seed)[:2]), rank)
        starts += [halves, without_zeros(halves, share=1)]
    updates = Hals(a, np.float64 if small else precision_for(objective, answer.factors, tol))
    patience = _PATIENCE_WHEN_SPARSE if sparse else _PATIENCE_WHEN_DENSE
    patience = _PATIENCE_WHEN_SMALL if small else patience
    best, to_beat = None, answer.value
    for start in starts:
        values = []
        for found in iterates(updates, *start, tol / 1000):
            values.append(found.value)
            close = sparse and found.value < (1 + _CLOSE) * to_beat
            hopeless = len(values) >= _LEAST_STEPS and _reach(values, patience, close) > to_beat
            if hopeless or found.steps == _MOST_STEPS or out_of_time():
                break
        if found.value < to_beat:
            best, to_beat = found, found.value
    return best


def _reach(values: list[float], patience: int, close: bool) -> float:
    """Where a patient run could end. A step that gained nothing was a restart, and says little."""
    gain = values[-2] - values[-1] or values[-3] - values[-2]
    lately = -float(np.diff(values[-1 - _STEPS_OF_A_PLATEAU :]).mean()) if close else 0.0
    return values[-1] - max(gain * patience, lately * _PATIENCE_WHEN_CLOSE)
