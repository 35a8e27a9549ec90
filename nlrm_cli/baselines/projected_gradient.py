"""Projected gradient steps with an Armijo search (Lin, 2007)."""

from collections.abc import Iterator

import numpy as np

from nlrm_cli.kernels.arrays import Array

_SUFFICIENT_DECREASE = 0.01
_SHRINK = 0.1
_TRIALS = 20


def steps(h: Array, gram: Array, product: Array, enough: float = 0.0) -> Iterator[Array]:
    """Yield H after each step, until the projected gradient's norm is at most `enough`."""
    length = 1.0
    gradient = gram @ h - product
    while not enough or projected_norm(h, gradient) > enough:
        accepted = _trial(h, gram, gradient, length)
        growing = accepted is not None
        for _ in range(_TRIALS - 1):
            trial_length = length / _SHRINK if growing else length * _SHRINK
            trial = _trial(h, gram, gradient, trial_length)
            if growing and (trial is None or (accepted and np.array_equal(trial[0], accepted[0]))):
                break
            length = trial_length
            accepted = trial
            if accepted and not growing:
                break
        if accepted is None:
            return
        h, change = accepted
        gradient = gradient + change
        yield h


def projected_norm(h: Array, gradient: Array) -> float:
    """Return the size of the gradient, leaving out what points below zero."""
    free = gradient * ((gradient < 0) | (h > 0))  # several times as quick as np.where
    return float(np.sqrt(np.vdot(free, free)))


def _trial(h: Array, gram: Array, gradient: Array, length: float) -> tuple[Array, Array] | None:
    """Return the new H and the change in the gradient, if the step gains enough."""
    moved = gradient * -length
    moved += h
    moved *= moved > 0
    change = moved - h
    curved = gram @ change
    gain = (1 - _SUFFICIENT_DECREASE) * np.vdot(gradient, change) + np.vdot(change, curved) / 2
    return (moved, curved) if gain < 0 else None
