"""How much of each part every sample holds, where the parts are given. This is convex."""

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.coordinate_descent import hals
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.updates import Newton
from nlrm_cli.storage.products import times, transposed_times

# It ends when no amount moves by more than this share of its sample's total.
_SETTLED = 1e-7
# Coordinate passes between two checks, and the most checks. Similar parts need many passes.
_PASSES, _MOST_ROUNDS = 30, 100


def amounts(objective: Objective, profiles: Array, side: int, start: Array | None = None) -> Array:
    """`side` is that of the samples. A loss with corners may have many minima, so it ignores
    `start`, and the same samples always get the same answer."""
    a, profiles = objective.a, np.ascontiguousarray(profiles, float)
    if start is None or not objective.loss.smooth:
        totals = objective.expected[side] * objective.expected[1 - side].sum()
        sums = profiles.sum(axis=0)
        start = np.outer(totals, (sums > 0) / np.where(sums > 0, sums * len(sums), 1))
    found = np.array(start, float, order="C")
    if objective.plain:
        cross, gram = (transposed_times if side else times)(a, profiles), profiles.T @ profiles
        return _by_hals(found, cross, gram)
    updates = Newton(objective, np.float64, _PASSES)
    for _ in range(_MOST_ROUNDS):
        last = found
        found = (
            updates.columns(profiles, found, None)[0]
            if side
            else updates.rows(found, profiles, None)
        )
        if not _moved(found, last).any() and not updates.settling:
            break
    return found


def _by_hals(found: Array, cross: Array, gram: Array) -> Array:
    """Each sample drops out once it has settled."""
    moving = np.arange(len(found))
    for _ in range(_MOST_ROUNDS):
        last = found[moving]
        found[moving] = better = hals(last, cross[moving], gram, _PASSES)
        if not len(moving := moving[_moved(better, last)]):
            break
    return found


def _moved(found: Array, last: Array) -> Array:
    return np.asarray(np.abs(found - last).max(axis=1) > _SETTLED * found.sum(axis=1))
