"""Any NMF is a feasible answer, so the solver must not lose to one.

Under least squares, NMF wins only on mostly-zero data, where the best answer has whole regions of
exact zeros. Under other objectives it often leads to a better local minimum.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from nlrm_cli.host.clock import Clock
from nlrm_cli.kernels.arrays import FactorPair
from nlrm_cli.kernels.factors import as_svd
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.nmf.budget import Budget, Round
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.initializers.nndsvd import nndsvd_of
from nlrm_cli.nmf.initializers.usual import FROM_STAND_IN
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.nmf.search import fit_nmf
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.checkpoint import Run
from nlrm_cli.solver.lift import Answer
from nlrm_cli.storage.svd import truncated_svd

# NMF was seen to win only on matrices this sparse, or whose SVD has a negative part of this share
# of its residual, or whose answer ends this far from that SVD. Elsewhere trying wastes time.
_MOST_DENSITY = 0.4
_VERY_NEGATIVE = 0.1
_FAR_FROM_SVD = 1.1
# Under this many multiplications in a step, trying harder costs a few milliseconds.
_SMALL_WORK = 100_000
# NMF is given up when this many more steps at its present pace would still not catch up.
_PATIENCE_WHEN_DENSE = 2
_PATIENCE_WHEN_SPARSE = 8
_PATIENCE_WHEN_SMALL = 500
# On sparse data it often rests on a plateau just short of winning, so this close it gets longer.
_CLOSE = 2e-3
_PATIENCE_WHEN_CLOSE = 50
_STEPS_OF_A_PLATEAU = 5
_LEAST_STEPS = 3
_MOST_STEPS = 500
# A win is often smaller than the solver's tolerance, so NMF goes on to this share of that.
_FINER = 2e-3
# Starts under other objectives. With fewer, weighted fits often end in a poor minimum.
_STARTS = 12


class Rival(NamedTuple):
    """An NMF u @ v.T, as the objective's matrix is stored."""

    factors: FactorPair
    loss: float


def rival_to(
    answer: Answer, run: Run, objective: Objective, settings: Settings, clock: Clock
) -> Rival | None:
    """Return an NMF that may beat the run's answer or lead to a better one, if that is likely."""
    u, s, v = answer.factors
    is_exact = answer.value <= 1e-20 * objective.at_zero
    if objective.shrink or not len(s) or is_exact:
        return None
    if objective.is_least_squares:
        return _least_squares_rival(answer, run, objective, settings, clock)
    return nmf_near((u * s, v), objective, settings, clock)


def nmf_near(x: FactorPair, objective: Objective, settings: Settings, clock: Clock) -> Rival:
    model = NmfModel(objective, x[0].shape[1]).with_stand_in(x)
    budget = Budget.of(model, _STARTS, settings.tol, _MOST_STEPS, settings.seed, clock)
    fit = fit_nmf(model, FROM_STAND_IN, budget)
    return Rival(fit.factors, fit.value)


def _least_squares_rival(
    answer: Answer, run: Run, objective: Objective, settings: Settings, clock: Clock
) -> Rival | None:
    a = objective.a
    rank = len(answer.factors.s)
    is_small = math.prod(a.shape) * rank <= _SMALL_WORK
    is_sparse = a.nonzeros <= _MOST_DENSITY * math.prod(a.shape)
    svd_is_very_negative = run.history[0].negative > _VERY_NEGATIVE * run.svd_residual
    over_svd = answer.errors.residual / run.svd_residual if run.svd_residual else math.inf
    nmf_may_win = is_small or is_sparse or svd_is_very_negative or over_svd > _FAR_FROM_SVD
    if not nmf_may_win or over_svd <= 1 + settings.tol:
        return None

    def starts(model: NmfModel, random: Generator) -> Iterator[Factors]:
        yield nndsvd_of(answer.factors, rank, fill=0)
        # The usual starts of NMF may lie in another basin.
        svd = as_svd(*truncated_svd(a, rank, settings.tol, settings.seed).factors)
        yield nndsvd_of(svd, rank, fill=0)
        yield nndsvd_of(svd, rank, fill=1)

    model = NmfModel(objective, rank, stand_in=answer.factors)
    usual = Budget.of(model, 1, settings.tol, _MOST_STEPS, settings.seed, clock)
    patience = _PATIENCE_WHEN_SPARSE if is_sparse else _PATIENCE_WHEN_DENSE
    budget = Budget(
        rounds=(Round(3 if is_small else 1, _MOST_STEPS, 1),),
        tol=_FINER * settings.tol,
        max_steps=0,
        precision=np.float64 if is_small else usual.precision,
        seed=settings.seed,
        clock=clock,
        watch=_Pace(
            answer.value, _PATIENCE_WHEN_SMALL if is_small else patience, is_sparse
        ).is_hopeless,
    )
    fit = fit_nmf(model, [starts], budget)
    return Rival(fit.factors, fit.value) if fit.value < answer.value else None


class _Pace:
    """Follows one descent after another, to end each that cannot catch up with the best so far."""

    def __init__(self, to_beat: float, patience: int, may_rest: bool) -> None:
        self.to_beat = to_beat
        self.patience = patience
        self.may_rest = may_rest
        self.values: list[float] = []

    def is_hopeless(self, iterate: Iterate) -> bool:
        if iterate.steps == 1:
            self.to_beat = min([self.to_beat, *self.values])
            self.values = []
        values = self.values
        values.append(iterate.value)
        if len(values) < _LEAST_STEPS:
            return False
        # A step that gained nothing was a restart, and says little.
        to_gain = self.patience * (values[-2] - values[-1] or values[-3] - values[-2])
        if self.may_rest and iterate.value < (1 + _CLOSE) * self.to_beat:
            recent_gain = -float(np.diff(values[-1 - _STEPS_OF_A_PLATEAU :]).mean())
            to_gain = max(to_gain, _PATIENCE_WHEN_CLOSE * recent_gain)
        return iterate.value - to_gain > self.to_beat
