"""Ways to improve one factor of an NMF, under its rules, while the other stays."""

from typing import Protocol

from nlrm_cli.kernels.arrays import Array, Precision
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.rules import BothRules
from nlrm_cli.nmf.updates.hals import Hals
from nlrm_cli.nmf.updates.newton import Newton


class Updates(Protocol):
    precision: Precision
    rules: BothRules
    floor: float  # the share of its size that a coordinate must keep in one step
    at_zero: float  # about the loss of no fit at all

    @property
    def settling(self) -> bool:
        """Whether the objective itself is still changing."""

    def rows(self, u: Array, v: Array) -> Array: ...

    def columns(self, u: Array, v: Array) -> tuple[Array, Array, float]:
        """The better V; then that one or the given one, and its loss with `u`."""


def updates_for(objective: Objective, precision: Precision, rules: BothRules) -> Updates:
    return (
        Hals(objective.a, precision, rules)
        if objective.is_least_squares
        else Newton(objective, precision, rules)
    )
