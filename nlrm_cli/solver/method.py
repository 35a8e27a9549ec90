"""What the loop needs from a method."""

from dataclasses import dataclass, field
from typing import Protocol

from nlrm_cli.arrays import Array
from nlrm_cli.solver.start import Start

# Everything that a method carries from step to step, flat so that a checkpoint can store it.
# A factor has `u` or `v` as a word of its name.
State = dict[str, Array]


def transposed(state: State) -> State:
    """For the same matrix held the other way round, as it may be under another memory budget."""
    other = {"u": "v", "v": "u"}
    return {
        "_".join(other.get(word, word) for word in name.split("_")): array.astype(float)
        for name, array in state.items()
    }


@dataclass(frozen=True, eq=False)
class Step:
    """The iterate X = u @ v.T that a step measured, and the state to go on from."""

    u: Array
    v: Array
    residual: float
    negative: float
    state: State = field(repr=False)
    may_stop: bool = True


class Method(Protocol):
    def begin(self, start: Start) -> State: ...

    def step(self, state: State, strictness: float) -> Step:
        """Must leave `state` as it was: an interrupted step is taken again from it.

        `strictness` is the share of the tolerance that the negative part has to come down to.
        """

    def multipliers(self, state: State) -> tuple[Array, Array] | None:
        """Factors (u, v) for which max(-u @ v.T, 0) gives a good lower bound, if any are known."""
