"""Choose the rank by how well each one predicts entries that it was not shown."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.diagnostics.description import expected_q
from nlrm_cli.errors import InputError
from nlrm_cli.host.clock import Clock
from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.model.objective import Objective
from nlrm_cli.model.problem import Problem
from nlrm_cli.options.model import NEAR_EXPECTED_Q
from nlrm_cli.options.progress import OnProgress, Progress, ignore_progress
from nlrm_cli.options.settings import Settings
from nlrm_cli.result.report_types import RankChoice
from nlrm_cli.solver.held_out.folds import FOLDS, Split, quick_fit
from nlrm_cli.solver.held_out.growing import grown
from nlrm_cli.solver.solve import solve

# Folds are repeated until about this many entries have been held out, since with fewer the choice
# changes with the seed.
_ENOUGH_HELD_OUT = 12_000
_MOST_FOLDS = 2 * FOLDS
_LADDER_RATIO = 1.5
# A trial fit only has to tell ranks apart, so it stops at this many tolerances.
_ROUGHNESS = 20
# Errors this close count as equal when deciding where to look further.
_LEVEL = 0.01
# And ones this close when naming the best, or the search would climb a level curve to its end.
_TIE = 1e-4
# A relative error this small is the trial fits' own inaccuracy.
_EXACT = 1e-4
# The curve is flat when ranks this far above the chosen one predict as well.
_FLAT_SPAN = 3
_FEW_FEATURES = 50


class _Trial(NamedTuple):
    factors: list[FactorPair]  # for each fold
    row_losses: Array  # on the held-out entries, as shares of the loss of no fit at all
    error: float
    training_error: float


def validate_problem(problem: Problem, settings: Settings, progress: OnProgress) -> RankChoice:
    search = _Search(problem, settings, progress)
    at_limit = search.climb()
    search.refine()
    ranks = sorted(search.trials)
    best = search.best()
    as_good = [rank for rank in ranks if search.as_good(rank, best)]
    rank = as_good[0]
    highest = as_good[-1]
    reason = "it predicts the held-out entries best"
    flat = highest - rank >= _FLAT_SPAN
    if flat:
        reason = (
            f"the curve is too flat to choose, since ranks from {rank} to {highest} predict the "
            "held-out entries within a standard error of the best, and this is the least"
        )
    elif rank != best:
        reason = f"rank {best} predicts the held-out entries better, but by under a standard error"
    if at_limit and rank == ranks[-1]:
        reason += ", and the entries are too few to test a higher one"
    if rank == 1 and min(problem.source.shape) < _FEW_FEATURES and len(ranks) > 1:
        unseen = "a component that shows in only one feature cannot be predicted from the others"
        reason += f". There may be more, since {unseen}"
        if (by_q := _least_rank_with_expected_q(problem, settings, search.most, progress)) > 1:
            rank = by_q
            search.try_once(rank)
            reason = (
                "it is the least whose Q is near what the uncertainties lead one to expect. "
                f"Rank 1 predicts the held-out entries as well, but {unseen}"
            )
    return _choice(search, rank, best, reason, flat)


def held_out_curve(problem: Problem, settings: Settings, ranks: list[int]) -> RankChoice:
    """Return the held-out error at only these ranks, for a choice that is made in another way."""
    search = _Search(problem, settings, settings.announce)
    for rank in ranks:
        search.try_once(rank)
    good = [rank for rank in ranks if search.as_good(rank, search.best())]
    return _choice(search, good[0], search.best(), "", good[-1] - good[0] >= _FLAT_SPAN)


def _choice(search: "_Search", rank: int, best: int, reason: str, flat: bool) -> RankChoice:
    return {
        "method": "cross_validation",
        "rank": rank,
        "reason": reason,
        "held_out_share": 1 / FOLDS,
        "folds": len(search.splits),
        "flat": flat,
        "curve": [
            {"rank": r, "held_out_residual": trial.error}
            | {"standard_error": search.standard_error(r, best)}
            | {"training_residual": trial.training_error}
            for r, trial in sorted(search.trials.items())
        ],
        "warnings": [],
    }


def _least_rank_with_expected_q(
    problem: Problem, settings: Settings, most: int, progress: OnProgress
) -> int:
    """Return that rank, or 0 where the uncertainties are too small or not given."""
    plain_run = replace(settings, checkpoint=None, method="tangent")
    for rank in range(1, most + 1):
        if not (expected := expected_q(problem, rank * sum(problem.source.shape))):
            break
        progress(Progress(f"finding Q at rank {rank}"))
        q = problem.reported_loss(
            solve(problem.objective, rank, plain_run, ignore_progress).answer.loss
        )
        if q is not None and q < NEAR_EXPECTED_Q * expected:
            return rank
    return 0


class _Search:
    def __init__(self, problem: Problem, settings: Settings, progress: OnProgress) -> None:
        objective = replace(problem.objective, shrink=problem.shrink(settings) or 0.0)
        self.settings = settings
        self.progress = progress
        self.degree = objective.loss.degree
        self.trials: dict[int, _Trial] = {}
        m, n = objective.a.shape
        observed = m * n * (1 - problem.as_read.holes / math.prod(problem.source.shape))
        count = min(math.ceil(_ENOUGH_HELD_OUT * FOLDS / max(observed, 1)), _MOST_FOLDS)
        self.splits = [
            Split.of(objective, settings.seed, k) for k in range(count if min(m, n) > 1 else 0)
        ]
        nothing = _no_fit(objective)
        self.hidden_total = sum(split.hidden_losses(nothing).sum() for split in self.splits)
        self.shown_total = sum(split.shown_loss(nothing) for split in self.splits[:1])
        if not self.hidden_total or not self.shown_total or objective.a.nonzeros < 3:
            raise InputError(
                f"{problem.table.name}: it has too few nonzero entries to hold some out; "
                "give --rank a number"
            )
        # Rank r has r (m + n - r) unknowns, which the entries that are shown must outnumber.
        shown = observed * (1 - 1 / FOLDS)
        self.most = max(int((m + n - math.sqrt((m + n) ** 2 - 4 * shown)) / 2), 1)

    def best(self) -> int:
        least = max(min(trial.error for trial in self.trials.values()) * (1 + _TIE), _EXACT)
        return min(rank for rank, trial in self.trials.items() if trial.error <= least)

    def as_good(self, rank: int, other: int) -> bool:
        excess, spread = self._excess(rank, other)
        return excess <= spread + _EXACT**self.degree

    def standard_error(self, rank: int, other: int) -> float:
        """Return the standard error of the difference between two ranks' errors."""
        error = self.trials[rank].error
        spread = self._excess(rank, other)[1]
        return float((error**self.degree + spread) ** (1 / self.degree) - error) if spread else 0.0

    def climb(self) -> bool:
        """Try ever higher ranks until the error turns up. Says whether ranks ran out first."""
        rank = 1
        while True:
            self.try_once(rank)
            best = self.best()
            # Equal components can hide one another for a rank or two, so small ranks look further.
            if self.trials[rank].error <= _EXACT or rank >= max(best + 4, best * 1.3):
                return False
            if rank == self.most:
                return True
            rank = min(max(rank + 1, round(rank * _LADDER_RATIO)), self.most)

    def refine(self) -> None:
        """Halve the gaps beside the best rank, for as long as the curve is steep across them."""
        while True:
            ranks = sorted(self.trials)
            best = self.best()
            index = ranks.index(best)
            error = self.trials[best].error
            below = ranks[max(index - 1, 0)]
            above = ranks[min(index + 1, len(ranks) - 1)]
            if best - below > 1 and (best < 16 or self.trials[below].error > error * (1 + _LEVEL)):
                self.try_once((below + best) // 2)
            elif above - best > max(1, best // 4) and error > _EXACT:
                self.try_once((best + above) // 2)
            else:
                return

    def _excess(self, rank: int, other: int) -> tuple[float, float]:
        """Return one rank's loss less the other's, and its standard error over the rows."""
        excess = self.trials[rank].row_losses - self.trials[other].row_losses
        return float(excess.sum()), float(excess.std() * math.sqrt(len(excess)))

    def try_once(self, rank: int) -> None:
        if rank in self.trials:
            return
        self.progress(Progress(f"cross-validating rank {rank}"))
        lower = max((tried for tried in self.trials if tried < rank), default=None)
        settings = self.settings
        fits = []
        for number, split in enumerate(self.splits):
            x = _rank_one(split.shown) if lower is None else self.trials[lower].factors[number]
            x = grown(split.shown, x, rank, settings.seed) if rank > x[0].shape[1] else x
            limits = (
                Clock(settings.time_limit).out_of_time,
                _ROUGHNESS * settings.tol,
                settings.max_iter,
            )
            fits.append(quick_fit(split.shown, x, *limits))
        hidden = sum(split.hidden_losses(x) for split, x in zip(self.splits, fits, strict=True))
        shares = np.asarray(hidden / self.hidden_total)
        losses = shares.sum(), self.splits[0].shown_loss(fits[0]) / self.shown_total
        errors = (float(max(loss, 0) ** (1 / self.degree)) for loss in losses)
        self.trials[rank] = _Trial(fits, shares, *errors)


def _rank_one(objective: Objective) -> FactorPair:
    return objective.expected[0][:, None], objective.expected[1][:, None]


def _no_fit(objective: Objective) -> FactorPair:
    """Return what errors are relative to: zero, or the mean entry where zero is ruled out."""
    u, v = _rank_one(objective)
    level = v.mean() if objective.loss.positive and len(v) else 0.0
    return np.ones_like(u), np.full_like(v, level)
