"""What the loop needs from a method."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from nlrm_cli.kernels.arrays import EPSILON, Array
from nlrm_cli.kernels.products import Entries

# Relative to ‖A‖, what float64 sums of products cannot resolve.
ROUNDING_LEVEL = 64 * EPSILON

# Everything that a method carries from step to step, flat so that a checkpoint can store it.
# Whatever belongs to one side of the matrix has `u` or `v` as a word of its name.
State = dict[str, Array]


def numbers(**values: float) -> State:
    return {name: np.asarray(float(value)) for name, value in values.items()}


def transposed(state: State) -> State:
    """Return the state for the matrix held the other way round, as under another memory budget."""
    other = {"u": "v", "v": "u"}
    return {
        "_".join(other.get(word, word) for word in name.split("_")): array
        for name, array in state.items()
    }


@dataclass(frozen=True, eq=False)
class Step:
    """The iterate X = u @ v.T that a step measured, and the state to go on from."""

    u: Array
    v: Array
    residual: float
    negative: float  # the norm of X's negative part
    value: float  # of the objective, as the method expects it once X is nonnegative
    settled: bool  # whether it is time to try the lift
    state: State = field(repr=False)
    stuck: bool = False  # whether further steps are of no use


class Method(Protocol):
    name: str

    def begin(self, u: Array, v: Array, residual: float, warm: bool) -> State:
        """Return the first state.

        `warm` factors are close to an answer, which the steps should keep.
        """

    def step(self, state: State, strictness: float) -> Step:
        """Take a step, and leave `state` as it was, since an interrupted step is taken again from
        it.

        `strictness` falls from 1 each time that the lift costs too much.
        """

    def multipliers(self, state: State) -> Entries | None:
        """Return those of the constraints X >= 0, if the method knows them.

        They start the bound.
        """
