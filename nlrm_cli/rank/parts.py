"""How many parts there are to learn."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nlrm_cli.model.problem import Problem
from nlrm_cli.options.progress import Progress
from nlrm_cli.rank.akaike import criterion, is_dense_counts
from nlrm_cli.rank.held_out import held_out_curve, validate_problem
from nlrm_cli.result.report_types import RankChoice
from nlrm_cli.solver.mixing.finder import Finder, Found
from nlrm_cli.solver.mixing.settle import final_amounts
from nlrm_cli.table.labels import counted

# Ranks this near the chosen one show their stability, from this many refits.
_NEARBY_RANKS, _REFITS_NEARBY = 2, 5
_LADDER_RATIO = 1.4


def count_parts(problem: Problem, finder: Finder) -> RankChoice:
    finder = replace(finder, options=replace(finder.options.unlimited(), bound=False))
    options, guide, fits = finder.options, finder.guide, dict[int, Found]()
    problem, own = replace(problem, objective=finder.objective), guide.batch_count if guide else 0
    known = bool(guide and guide.known.size)
    if known or (not own and is_dense_counts(finder.objective)):
        choice = _by_criterion(problem, finder, fits, least=int(not known))
    else:
        choice = validate_problem(problem, options, options.announce)
        if own:  # the batches' differences are as many components, less one
            choice["curve"] = [
                p | {"rank": p["rank"] - own + 1} for p in choice["curve"] if p["rank"] >= own
            ]
            choice["rank"] = max(choice["rank"] - own + 1, 1)
            choice["reason"] += (
                f". Ranks here leave out the {counted(own - 1, 'component')} that the batches "
                "differ by"
            )
    count = min(options.refits, _REFITS_NEARBY)
    for point in choice["curve"]:
        point["stability"], rank = None, point["rank"]
        if count and rank and 0 < abs(rank - choice["rank"]) <= _NEARBY_RANKS:
            likenesses = finder.likenesses(fits.get(rank) or finder.search(rank), count)
            point["stability"] = float(np.mean(likenesses, axis=0).min())
    return choice


def _by_criterion(
    problem: Problem, finder: Finder, fits: dict[int, Found], least: int
) -> RankChoice:
    """Up a ladder until the criterion has turned, and then through the ranks beside the best."""
    objective, guide, scores = finder.objective, finder.guide, dict[int, float]()
    # With more, the parts' unknowns would be over half of the entries.
    most = max(math.prod(objective.a.shape) // sum(objective.a.shape) // 2, 1)
    quick = replace(finder, only_nmf=True)

    def best_after(ranks: Iterable[int]) -> int:
        for rank in (rank for rank in ranks if least <= rank <= most and rank not in scores):
            finder.options.announce(Progress(f"trying {counted(rank, 'part')}"))
            found = quick.search(rank)
            held = final_amounts(objective, found.mixture, finder.side, guide, None).amounts
            fits[rank] = found._replace(mixture=found.mixture._replace(amounts=held))
            free = (
                np.isnan(guide.held(rank)) if guide else np.ones(found.mixture.profiles.shape, bool)
            )
            scores[rank] = criterion(objective, fits[rank], free)
        return min(scores, key=scores.__getitem__)

    rank = least
    while (best := best_after([rank])) + 2 > rank and rank < most:
        rank = min(max(rank + 1, round(rank * _LADDER_RATIO)), most)
    while gaps := [(best + other) // 2 for other in _beside(best, scores) if abs(other - best) > 1]:
        best = best_after(gaps)
    while best != (best := best_after(range(best - _NEARBY_RANKS, best + _NEARBY_RANKS + 1))):
        pass
    ranks = sorted(scores)
    under = " under the negative binomial" * is_dense_counts(objective)
    too_small = ". The table is too small for more parts, so none were tried" * (best == most)
    choice: RankChoice = {
        "method": "aic",
        "rank": best,
        "reason": f"it has the least AIC{under}{too_small}",
        "curve": [{"rank": rank} for rank in ranks],
        "warnings": [],
    }
    if least:
        choice = held_out_curve(problem, finder.options, ranks) | {
            "method": "aic",
            "rank": best,
            "reason": choice["reason"],
        }
    for point in choice["curve"]:
        point["aic"] = scores[point["rank"]]
    return choice


def _beside(rank: int, tried: Iterable[int]) -> list[int]:
    lower, higher = [r for r in tried if r < rank], [r for r in tried if r > rank]
    return [max(lower, default=rank), min(higher, default=rank)]
