"""How many parts there are to learn."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.amounts import solve_amounts
from nlrm_cli.nmf.job import PartsJob
from nlrm_cli.nmf.search import NmfFit
from nlrm_cli.options.progress import Progress
from nlrm_cli.rank.akaike import aic, is_table_of_counts
from nlrm_cli.rank.held_out import held_out_curve, validate_problem
from nlrm_cli.result.report_types import RankChoice
from nlrm_cli.table.labels import counted

# Ranks this near the chosen one show their stability, from this many refits.
_NEARBY_RANKS = 2
_REFITS_NEARBY = 5
_LADDER_RATIO = 1.4


def count_parts(job: PartsJob) -> RankChoice:
    """Choose the number of learned parts, by AIC where that applies and else by held-out error."""
    job = replace(job, options=job.options.unlimited())
    trials = _Trials(replace(job, options=replace(job.options, purest=False)))
    priors = job.scope.priors
    batches = priors.of_batches.shape[1]
    if priors.known.size or (not batches and is_table_of_counts(job.scope.objective)):
        choice = _by_aic(trials, least=0 if priors.known.size else 1)
    else:
        choice = _by_held_out_error(job, batches)
    refits = min(job.options.refits, _REFITS_NEARBY)
    for point in choice["curve"]:
        rank = point["rank"]
        point["stability"] = None
        if refits and rank and 0 < abs(rank - choice["rank"]) <= _NEARBY_RANKS:
            point["stability"] = least_stability(trials.job.refit_cosines(trials.fit(rank), refits))
    return choice


def least_stability(refit_cosines: list[Array]) -> float:
    return float(np.mean(refit_cosines, axis=0).min())


class _Trials:
    """Fits at any number of learned parts, each made once."""

    def __init__(self, job: PartsJob) -> None:
        self.job = job
        self.criteria: dict[int, float] = {}
        self._fits: dict[int, NmfFit] = {}

    def fit(self, rank: int) -> NmfFit:
        if rank not in self._fits:
            self.job.options.announce(Progress(f"trying {counted(rank, 'part')}"))
            self._fits[rank] = self.job.fit(rank)
        return self._fits[rank]

    def best_after(self, ranks: Iterable[int]) -> int:
        """Work out the AIC at these ranks too, and return the rank with the least so far."""
        for rank in set(ranks) - self.criteria.keys():
            fit = self.fit(rank)
            amounts = solve_amounts(fit.model, fit.factors.profiles, fit.factors.amounts).values
            self.criteria[rank] = aic(fit.model, fit.factors._replace(amounts=amounts))
        return min(self.criteria, key=self.criteria.__getitem__)


def _by_held_out_error(job: PartsJob, batches: int) -> RankChoice:
    problem = replace(job.scope.problem, objective=job.scope.objective)
    choice = validate_problem(problem, job.options, job.options.announce)
    if batches:
        differences = batches - 1
        points = (point for point in choice["curve"] if point["rank"] > differences)
        choice["curve"] = [point | {"rank": point["rank"] - differences} for point in points]
        choice["rank"] = max(choice["rank"] - differences, 1)
        choice["reason"] += (
            f". Ranks here leave out the {counted(differences, 'component')} that the batches "
            "differ by"
        )
    return choice


def _by_aic(trials: _Trials, least: int) -> RankChoice:
    scope = trials.job.scope
    options = trials.job.options
    shape = scope.objective.a.shape
    # With more, the parts' unknowns would be over half of the entries.
    most = max(math.prod(shape) // sum(shape) // 2, 1)
    best = _least_aic(trials, least, most)
    reason = "it has the least AIC"
    if is_table_of_counts(scope.objective):
        reason += " under the negative binomial"
    if best == most:
        reason += ". The table is too small for more parts, so none were tried"
    ranks = sorted(trials.criteria)
    curve = [{"rank": rank} for rank in ranks]
    choice: RankChoice = {
        "method": "aic",
        "rank": best,
        "reason": reason,
        "curve": curve,
        "warnings": [],
    }
    if least:
        choice = held_out_curve(replace(scope.problem, objective=scope.objective), options, ranks)
        choice.update({"method": "aic", "rank": best, "reason": reason})
    for point in choice["curve"]:
        point["aic"] = trials.criteria[point["rank"]]
    return choice


def _least_aic(trials: _Trials, least: int, most: int) -> int:
    """Climb a ladder until the AIC has turned, bisect beside the best, and try its neighbours."""
    rank = least
    best = trials.best_after([rank])
    while rank < min(best + 2, most):
        rank = min(max(rank + 1, round(rank * _LADDER_RATIO)), most)
        best = trials.best_after([rank])
    while midpoints := _midpoints_beside(best, trials.criteria):
        best = trials.best_after(midpoints)
    while True:
        nearby = range(max(best - _NEARBY_RANKS, least), min(best + _NEARBY_RANKS, most) + 1)
        best_nearby = trials.best_after(nearby)
        if best_nearby == best:
            return best
        best = best_nearby


def _midpoints_beside(best: int, tried: Iterable[int]) -> list[int]:
    below = max((rank for rank in tried if rank < best), default=best)
    above = min((rank for rank in tried if rank > best), default=best)
    return [(best + other) // 2 for other in (below, above) if abs(other - best) > 1]
