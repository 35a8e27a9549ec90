"""What the solvers need to know of a loss. Every method works entry by entry."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from nlrm_cli.kernels.arrays import Array, FactorPair


class Loss(ABC):
    name: str
    degree: int  # multiplying a and x by c multiplies the loss by c**degree
    reported = 1.0  # the loss in a report is this times the sum of `value`
    quadratic = False  # whether it is half the squared error, for which there are quicker methods
    # Where a = 0: the gradient at x = 0 and the Hessian, if that is constant. They let a pass over
    # a sparse matrix skip its zeros.
    at_zero: tuple[float, float] | None = None
    positive = False  # whether x has to stay above zero wherever a is
    smooth = True  # whether its gradient is continuous

    @abstractmethod
    def value(self, x: Array, a: Array) -> Array: ...

    @abstractmethod
    def move(self, x: Array, a: Array, t: Array) -> Array:
        """Return z - x, for the z >= 0 that minimises t * value(z, a) + (z - x)² / 2."""

    @abstractmethod
    def gradient(self, x: Array, a: Array, t: Array) -> Array:
        """Return the value's derivative at x >= 0. A corner or a pole is smoothed within t."""

    @abstractmethod
    def hessian(self, x: Array, a: Array, t: Array) -> Array: ...

    def information(self, x: Array, a: Array, t: Array) -> Array:
        """Return an entry's weight in reweighted least squares: its gradient over x - a."""
        return self.hessian(x, a, t)

    @abstractmethod
    def noise(self, expected: FactorPair, typical: Callable[[], float]) -> FactorPair:
        """Return about 1 / Hessian, as one factor for each row and one for each column.

        `expected` is a rank-one estimate of the data, and `typical` gives a nonzero entry's size.
        """

    @abstractmethod
    def winsorized(self, a: Array, expected: Array) -> Array:
        """Return the entries for the starting SVD, which should not chase what the loss discounts.

        Zeros stay zero.
        """
