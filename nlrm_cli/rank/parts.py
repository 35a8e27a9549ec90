"""How many parts there are."""

from dataclasses import replace

import numpy as np

from nlrm_cli.model.problem import Problem
from nlrm_cli.rank.held_out import validate_problem
from nlrm_cli.result.report_types import RankChoice
from nlrm_cli.solver.parts import Finder

# Ranks this near the chosen one show their stability, from this many refits.
_NEARBY_RANKS, _REFITS_NEARBY = 2, 5


def count_parts(problem: Problem, finder: Finder) -> RankChoice:
    finder = replace(finder, asked=replace(finder.asked.unlimited(), bound=False))
    choice = validate_problem(problem, finder.asked, finder.asked.announce)
    count = min(finder.asked.refits, _REFITS_NEARBY)
    for point in choice["curve"]:
        point["stability"] = None
        if count and 0 < abs(point["rank"] - choice["rank"]) <= _NEARBY_RANKS:
            point["stability"] = float(
                np.mean(finder.likenesses(finder.search(point["rank"]), count), axis=0).min()
            )
    return choice
