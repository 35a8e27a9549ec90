"""Choose the rank by how well each one predicts entries that it was not shown."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from nlrm_cli.arrays import Array, Factors
from nlrm_cli.errors import InputError
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.matrix.cleaning import HoldOut
from nlrm_cli.matrix.problem import Problem, open_problem
from nlrm_cli.matrix.residuals import norm_of, row_squares
from nlrm_cli.progress import OnProgress, Progress, ignore_progress
from nlrm_cli.result import Report
from nlrm_cli.settings import Options, Settings
from nlrm_cli.solver.growing import grown_fit
from nlrm_cli.table import as_table

# With more held out, the rest supports a lower rank than the whole would; with less, the curve is
# noisy.
_HELD_OUT_SHARE = 0.1
_LADDER_RATIO = 1.5
# Errors this close count as equal when deciding where to look further.
_FLAT = 0.01
# And ones this close when naming the best, or the search would climb a level curve to its end.
_TIE = 1e-4
# A relative error this small is the trial fits' own inaccuracy.
_EXACT = 1e-4


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """`held_out_residuals[i]` is the relative error of `ranks[i]` on entries hidden from it."""

    rank: int
    ranks: Array
    held_out_residuals: Array
    report: Report


class _Trial(NamedTuple):
    factors: Factors
    row_errors: Array  # squared, on the held-out entries, as shares of those entries' squares
    training_residual: float

    @property
    def error(self) -> float:
        return math.sqrt(self.row_errors.sum())


def cross_validate(
    a: Any, *, progress: OnProgress | None = None, **options: Unpack[Options]
) -> CrossValidation:
    """The held-out error by rank, and the rank that `approximate(a, "auto")` would choose."""
    settings = Settings.of(options)
    with open_problem(as_table(a), settings) as problem:
        return validate_problem(problem, settings, progress or ignore_progress)


def validate_problem(problem: Problem, settings: Settings, progress: OnProgress) -> CrossValidation:
    search = _Search(problem, settings.seed, progress)
    at_limit = search.climb()
    search.refine()
    ranks, best = sorted(search.trials), search.best()
    rank = next(rank for rank in ranks if search.as_good(rank, best))
    reason = "it predicts the held-out entries best"
    if rank != best:
        reason = f"rank {best} predicts the held-out entries better, but by under a standard error"
    if at_limit and rank == ranks[-1]:
        reason += ", and the entries are too few to test a higher one"
    trials = [search.trials[rank] for rank in ranks]
    report = {
        "method": "cross_validation",
        "rank": rank,
        "reason": reason,
        "held_out_share": _HELD_OUT_SHARE,
        "curve": [
            {"rank": r, "held_out_residual": t.error, "training_residual": t.training_residual}
            for r, t in zip(ranks, trials, strict=True)
        ],
    }
    return CrossValidation(rank, np.array(ranks), np.array([t.error for t in trials]), report)


class _Search:
    def __init__(self, problem: Problem, seed: int, progress: OnProgress) -> None:
        self.whole, self.seed, self.progress = problem.matrix, seed, progress
        self.trials: dict[int, _Trial] = {}
        m, n = self.whole.shape
        self.held_out_squares = 0.0
        if min(m, n) > 1:
            self.training = _without_held_out(self.whole, seed)
            self.held_out_squares = self.whole.norm**2 - self.training.norm**2
        if self.held_out_squares <= 1e-12 * self.whole.norm**2 or not self.training.norm:
            raise InputError(
                f"{problem.table.name}: it has too few nonzero entries to hold some out; "
                "give --rank a number"
            )
        # Rank r has r (m + n - r) unknowns, which the entries that are shown must outnumber.
        observed = 1 - problem.survey.missing.count / math.prod(problem.source.shape)
        shown = m * n * observed * (1 - _HELD_OUT_SHARE)
        self.most = max(int((m + n - math.sqrt((m + n) ** 2 - 4 * shown)) / 2), 1)

    def best(self) -> int:
        least = max(min(trial.error for trial in self.trials.values()) * (1 + _TIE), _EXACT)
        return min(rank for rank, trial in self.trials.items() if trial.error <= least)

    def as_good(self, rank: int, other: int) -> bool:
        """Within one standard error, taken over the rows' paired differences."""
        excess = self.trials[rank].row_errors - self.trials[other].row_errors
        return bool(excess.sum() <= excess.std() * math.sqrt(len(excess)) + _EXACT**2)

    def climb(self) -> bool:
        """Try ever higher ranks until the error turns up. Says whether ranks ran out first."""
        rank = 1
        while True:
            self._try(rank)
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
            ranks, best = sorted(self.trials), self.best()
            index, error = ranks.index(best), self.trials[best].error
            below, above = ranks[max(index - 1, 0)], ranks[min(index + 1, len(ranks) - 1)]
            if best - below > 1 and (best < 16 or self.trials[below].error > error * (1 + _FLAT)):
                self._try((below + best) // 2)
            elif above - best > max(1, best // 4) and error > _EXACT:
                self._try((best + above) // 2)
            else:
                return

    def _try(self, rank: int) -> None:
        self.progress(Progress(f"cross-validating rank {rank}"))
        lower = max((tried for tried in self.trials if tried < rank), default=None)
        known = None if lower is None else self.trials[lower].factors
        factors = grown_fit(self.training, known, rank, self.seed)
        shown = row_squares(self.training, *factors)
        hidden = np.maximum(row_squares(self.whole, *factors) - shown, 0)
        training_residual = math.sqrt(shown.sum()) / self.training.norm
        self.trials[rank] = _Trial(factors, hidden / self.held_out_squares, training_residual)


def _without_held_out(whole: Matrix, seed: int) -> Matrix:
    hold_out = HoldOut.draw(whole.shape, _HELD_OUT_SHARE, seed)
    training = whole.cleaned(replace(whole.cleaning, holes=True, hold_out=hold_out))
    training.norm = norm_of(training)
    return training
