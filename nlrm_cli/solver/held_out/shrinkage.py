"""Fit around holes along a path of ever less shrinkage, and stop where hidden entries fare best.

Without shrinkage, whatever is wrong with the first guess at the holes becomes components that live
on the holes alone, and no later step would remove them. Source: Mazumder, Hastie and Tibshirani,
"Spectral regularization algorithms for learning large incomplete matrices", JMLR, 2010.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.host.clock import Clock
from nlrm_cli.kernels.arrays import FactorPair, row_lengths
from nlrm_cli.model.objective import Objective
from nlrm_cli.options.progress import OnProgress, Progress
from nlrm_cli.solver.held_out.folds import Split, quick_fit

# Each level shrinks by this share of the last. Coarser steps miss the best by several percent.
_RATIO = 0.5
# Levels that are tried. If the last is still the best, the data is all but exact.
_LEVELS = 12
# Less shrinkage fits the observed entries better, so it wins if it predicts this nearly as well.
_AS_GOOD = 1.01
# The path is left once the held-out loss is this many times its least.
_PAST_THE_BEST = 1.1
_SETTLED = 3e-4


class Filling(NamedTuple):
    """The loss on held-out entries: of the chosen fit, and of each row's and column's mean."""

    fitted: float
    by_means: tuple[float, float]


def shrunk_start(
    objective: Objective,
    x: FactorPair,
    shrink: float | None,
    seed: int,
    clock: Clock,
    progress: OnProgress,
) -> tuple[FactorPair, float, Filling | None]:
    """Return factors to start from, and the shrinkage: the given one, or with None the best."""
    sizes = row_lengths((x[0] / objective.sizes[0]).T)
    levels = [
        float(sizes[len(sizes) // 2 if len(sizes) > 2 else -1]) * _RATIO**k
        for k in range(1, _LEVELS + 1)
    ]
    filling = None
    if shrink is None:
        progress(Progress("choosing the shrinkage"))
        shrink, filling = _best_level(objective, len(sizes), levels, seed, clock)
    for level in (level for level in levels if level > shrink and not clock.out_of_time()):
        x = quick_fit(replace(objective, shrink=level), x, clock.out_of_time, _SETTLED)
    return x, shrink, filling


def _best_level(
    objective: Objective, rank: int, levels: list[float], seed: int, clock: Clock
) -> tuple[float, Filling | None]:
    split = Split.of(objective, seed)
    losses = list[float]()
    if clock.out_of_time() or not split.shown.surrogate().norm:
        return 0.0, None
    x = split.shown.rough_svd(rank, seed, clock)
    for level in levels:
        x = quick_fit(replace(split.shown, shrink=level), x, clock.out_of_time, _SETTLED)
        losses.append(float(split.hidden_losses(x).sum()))
        if losses[-1] >= _PAST_THE_BEST * min(losses) or clock.out_of_time():
            break
    chosen = max(k for k, loss in enumerate(losses) if loss <= _AS_GOOD * min(losses))
    if not min(losses):  # nothing was held out, or nothing but zeros
        return 0.0, None
    rows, columns = (side[:, None] for side in objective.expected)
    flat = (rows, np.full_like(columns, columns.mean())), (np.ones_like(rows), columns)
    by_rows, by_columns = (float(split.hidden_losses(means).sum()) for means in flat)
    shrink = levels[chosen] if chosen < _LEVELS - 1 else 0.0
    return shrink, Filling(losses[chosen], (by_rows, by_columns))
