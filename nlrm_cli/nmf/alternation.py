"""Update W and H in turn, from points that are extrapolated while the loss falls:

    W ← update(W̄, H̄),  W̄ ← max(W + β (W - W_before), 0),  and the same for H

Source: Ang and Gillis, "Accelerating nonnegative matrix factorization algorithms using
extrapolation", Neural Computation, 2019.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.factors import extrapolate_with_floor, refilled
from nlrm_cli.nmf.factors import AMOUNTS, PROFILES, Factors
from nlrm_cli.nmf.updates import Updates

# Faster growth of β brings more restarts than it saves steps.
_FIRST_MOMENTUM = 0.5
_GROWTH = 1.05
_CEILING_GROWTH = 1.01
_CUT = 1.5
# Progress is judged over this many steps, since a restart makes none.
_WINDOW = 5
# After overshooting, it may take this many steps to get back to the best so far.
_PATIENCE = 15
# While each window gains under this share of the one before, the last digits come cheaply. So the
# descent then goes on to this share of the tolerance.
_QUICK = 0.3
_LAST_DIGITS = 1e-4


class Iterate(NamedTuple):
    """The best factors that a descent has met, in the layout of its model."""

    factors: Factors
    value: float = math.inf  # the loss, and any penalty
    steps: int = 0
    converged: bool = False
    loss: float = math.inf


def alternate(
    updates: Updates, start: Factors, tol: float, stop: Callable[[Iterate], bool]
) -> Iterate:
    """Return the best factors, once five steps gain under `tol` of the value each on average.

    `stop` is shown the best factors after every step, and may end the descent sooner.
    """
    momentum = _Momentum()
    convergence = _Convergence(tol, updates.loss_at_zero)

    def feasible(which: int, factor: Array) -> Array:
        return updates.rules[which].constraint.project(factor)

    def extrapolate(which: int, new: Array, old: Array, weight: float) -> Array:
        return feasible(which, extrapolate_with_floor(new, old, weight, updates.floor))

    copies = (np.array(factor, updates.precision, order="C") for factor in start)
    current = Factors(*map(feasible, (AMOUNTS, PROFILES), copies))
    extrapolated = current
    best = Iterate(current)
    last_value = math.inf
    while True:
        weight = momentum.weight if best.steps else 0
        amounts = feasible(AMOUNTS, refilled(updates.update_amounts(extrapolated)))
        far_amounts = extrapolate(AMOUNTS, amounts, current.amounts, weight)
        step = updates.update_profiles(Factors(far_amounts, extrapolated.profiles))
        charges = (rules.charge(x) for rules, x in zip(updates.rules, step.measured, strict=True))
        value = step.loss + sum(charges)
        if value < best.value:
            best = best._replace(factors=step.measured, value=value, loss=step.loss)
        profiles = feasible(PROFILES, refilled(step.profiles))
        if value <= last_value:
            far_profiles = extrapolate(PROFILES, profiles, current.profiles, weight)
            extrapolated = Factors(far_amounts, far_profiles)
            momentum.grow()
        else:
            extrapolated = Factors(amounts, profiles)
            momentum.cut()
        current = Factors(amounts, profiles)
        last_value = value
        converged = convergence.is_reached(value, best.value) and not updates.is_smoothing
        best = best._replace(steps=best.steps + 1, converged=converged)
        if stop(best) or converged:
            return best


class _Momentum:
    """β, under a ceiling that remembers where it last overshot."""

    def __init__(self) -> None:
        self.weight = _FIRST_MOMENTUM
        self._ceiling = 1.0

    def grow(self) -> None:
        self.weight = min(self.weight * _GROWTH, self._ceiling)
        self._ceiling = min(self._ceiling * _CEILING_GROWTH, 1)

    def cut(self) -> None:
        self._ceiling = self.weight
        self.weight /= _CUT


class _Convergence:
    def __init__(self, tol: float, loss_at_zero: float) -> None:
        self._tol = tol
        # An exact fit would gain the same share of next to nothing for ever.
        self._negligible = tol**2 * loss_at_zero
        self._best_values = deque([math.inf] * 2 * _WINDOW, maxlen=2 * _WINDOW + 1)
        self._steps_behind = 0

    def is_reached(self, value: float, best_value: float) -> bool:
        """Take note of one more step, and say whether the descent has settled."""
        values = self._best_values
        values.append(best_value)
        worthwhile = self._tol * max(best_value, self._negligible)
        self._steps_behind = self._steps_behind + 1 if value > best_value + worthwhile else 0
        if 0 < self._steps_behind < _PATIENCE:
            return False
        earlier_gain = values[0] - values[_WINDOW]
        gain = values[_WINDOW] - values[-1]
        if gain < _QUICK * earlier_gain:
            worthwhile *= _LAST_DIGITS
        return gain <= _WINDOW * worthwhile
