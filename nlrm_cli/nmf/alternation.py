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
from nlrm_cli.nmf.penalties.min_volume import MinVolume
from nlrm_cli.nmf.updates import Penalty, Updates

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


def iterates(
    updates: Updates, u: Array, v: Array, tol: float, volume: MinVolume | None = None
) -> Iterator[Iterate]:
    """The best so far, after each step. It ends once a step gains under `tol` of the value."""
    u, v = (np.ascontiguousarray(side, updates.precision) for side in (u, v))
    ahead, best, values = [u, v], Iterate(u, v, math.inf), [math.inf] * (2 * _WINDOW)
    momentum, ceiling, last, behind = _FIRST_MOMENTUM, 1.0, math.inf, 0

    def penalty(side: int) -> Penalty | None:
        return volume.penalty(ahead[side]) if volume and volume.side == side else None

    while not best.converged:
        new_u = _revived(updates.rows(ahead[0], ahead[1], penalty(0)))
        ahead[0] = _beyond(new_u, u, momentum if best.steps else 0, updates.floor)
        new_v, measured_v, value = updates.columns(ahead[0], ahead[1], penalty(1))
        value += volume.value((ahead[0], measured_v)[volume.side]) if volume else 0
        if value < best.value:
            best = best._replace(u=ahead[0], v=measured_v, value=value)
        new_v = _revived(new_v)
        if value <= last:
            ahead[1] = _beyond(new_v, v, momentum if best.steps else 0, updates.floor)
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
    updates: Updates,
    start: tuple[Array, Array],
    tol: float,
    stop: Callable[[Iterate], bool],
    volume: MinVolume | None = None,
) -> Iterate:
    return next(
        found for found in iterates(updates, *start, tol, volume) if stop(found) or found.converged
    )


def _settled(values: list[float], enough: float) -> bool:
    earlier, gain = values[0] - values[_WINDOW], values[_WINDOW] - values[-1]
    return gain <= (_LAST_DIGITS * enough if gain < _QUICK * earlier else enough)


def _beyond(now: Array, before: Array, momentum: float, floor: float) -> Array:
    ahead: Array = now - before
    ahead *= momentum
    ahead += now
    return np.maximum(ahead, floor * now if floor else ahead.dtype.type(0), out=ahead)


def _revived(factor: Array) -> Array:
    """A column of zeros would leave its partner in the other factor nothing to learn from."""
    sums = np.ones(len(factor), factor.dtype) @ factor
    if not sums.all():
        factor[:, sums == 0] = 1e-7 * (factor.max() or 1)
    return factor
