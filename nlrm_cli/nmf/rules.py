"""What one factor has to obey, and what it is charged for."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.constraints.nonnegative import Nonnegative


class Majorant(NamedTuple):
    """Adds slopes_i · d + weights_i dᵀ hessian d / 2 to the cost of moving row i by d."""

    gradients: Array
    weights: Array
    hessian: Array

    def of_rows(self, rows: slice) -> "Majorant":
        return Majorant(self.gradients[rows], self.weights[rows], self.hessian)


class Penalty(Protocol):
    def value(self, factor: Array) -> float: ...

    def majorant(self, factor: Array) -> Majorant:
        """A quadratic that lies above the penalty, and touches it at this factor."""

    def whitened(self) -> "Penalty":
        """The same penalty, for the factor in units where the noise is even."""


@dataclass(frozen=True)
class Rules:
    constraint: Nonnegative = field(default_factory=Nonnegative)
    penalty: Penalty | None = None

    def majorant(self, factor: Array) -> Majorant | None:
        return self.penalty.majorant(factor) if self.penalty else None

    def charge(self, factor: Array) -> float:
        return self.penalty.value(factor) if self.penalty else 0.0


BothRules = tuple[Rules, Rules]
PLAIN: BothRules = Rules(), Rules()
