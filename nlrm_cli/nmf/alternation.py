"""Improve U and V in turn, with momentum that grows while the loss falls:

    U ← update(Ū, V̄),  Ū ← max(U + β (U - U_before), 0),  and the same for V

Source: Ang and Gillis, "Accelerating nonnegative matrix factorization algorithms using
extrapolation", Neural Computation, 2019.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.factors import extrapolate_with_floor, refilled
from nlrm_cli.nmf.updates import Updates

# Faster growth brings more restarts than it saves steps.
_FIRST_MOMENTUM, _GROWTH, _CEILING_GROWTH, _CUT = 0.5, 1.05, 1.01, 1.5
# Progress is judged over this many steps, since a restart makes none.
_WINDOW = 5
# After overshooting, it may take this many steps to get back to the best so far.
_PATIENCE = 15
# While each window gains under this share of the one before, the last digits come cheaply.
_QUICK, _LAST_DIGITS = 0.3, 1e-4


class Iterate(NamedTuple):
    u: Array
    v: Array
    value: float  # the loss, and any penalty
    steps: int = 0
    converged: bool = False
    tie_broken: bool = False  # whether a penalty that was not asked for chose among equal fits


def iterates(updates: Updates, u: Array, v: Array, tol: float) -> Iterator[Iterate]:
    """The best so far, after each step. It ends once a step gains under `tol` of the value."""
    rules = updates.rules
    u, v = (
        own.constraint.project(np.array(x, updates.precision, order="C"))
        for own, x in zip(rules, (u, v), strict=True)
    )
    ahead, best, values = [u, v], Iterate(u, v, math.inf), [math.inf] * (2 * _WINDOW)
    momentum, ceiling, last, behind = _FIRST_MOMENTUM, 1.0, math.inf, 0

    def beyond(side: int, now: Array, before: Array) -> Array:
        far = extrapolate_with_floor(now, before, momentum if best.steps else 0, updates.floor)
        return rules[side].constraint.project(far)

    while not best.converged:
        new_u = rules[0].constraint.project(refilled(updates.rows(*ahead)))
        ahead[0] = beyond(0, new_u, u)
        new_v, measured_v, value = updates.columns(*ahead)
        value += rules[0].charge(ahead[0]) + rules[1].charge(measured_v)
        if value < best.value:
            best = best._replace(u=ahead[0], v=measured_v, value=value)
        new_v = rules[1].constraint.project(refilled(new_v))
        if value <= last:
            ahead[1] = beyond(1, new_v, v)
            momentum, ceiling = min(momentum * _GROWTH, ceiling), min(ceiling * _CEILING_GROWTH, 1)
        else:
            ahead, momentum, ceiling = [new_u, new_v], momentum / _CUT, momentum
        u, v, last = new_u, new_v, value
        values = [*values[-2 * _WINDOW :], best.value]
        # An exact fit would gain the same share of next to nothing for ever.
        enough = tol * max(best.value, tol**2 * updates.at_zero)
        behind = behind + 1 if value > best.value + enough else 0
        converged = (
            not updates.settling
            and _settled(values, _WINDOW * enough)
            and not 0 < behind < _PATIENCE
        )
        yield (best := best._replace(steps=best.steps + 1, converged=converged))


def alternate(
    updates: Updates, start: tuple[Array, Array], tol: float, stop: Callable[[Iterate], bool]
) -> Iterate:
    return next(found for found in iterates(updates, *start, tol) if stop(found) or found.converged)


def _settled(values: list[float], enough: float) -> bool:
    earlier, gain = values[0] - values[_WINDOW], values[_WINDOW] - values[-1]
    return gain <= (_LAST_DIGITS * enough if gain < _QUICK * earlier else enough)
