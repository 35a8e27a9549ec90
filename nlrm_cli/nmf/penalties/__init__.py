"""What is added to the loss, a file each."""

from typing import NamedTuple, Protocol

from nlrm_cli.kernels.arrays import Array


class Majorant(NamedTuple):
    """Adds gradients_i · d + weights_i dᵀ hessian d / 2 to the cost of moving row i by d."""

    gradients: Array  # (rows, rank)
    weights: Array  # (rows,)
    hessian: Array  # (rank, rank)

    def of_rows(self, rows: slice) -> "Majorant":
        return Majorant(self.gradients[rows], self.weights[rows], self.hessian)


class Penalty(Protocol):
    def value(self, factor: Array) -> float: ...

    def majorant(self, factor: Array) -> Majorant:
        """Return a quadratic that lies above the penalty, and touches it at this factor."""

    def scaled(self, multiple: float) -> "Penalty":
        """Return the penalty at this multiple of its strength."""

    def whitened(self) -> "Penalty":
        """Return the same penalty for the whitened factor."""
