"""No entry below zero. Every other constraint narrows this one."""

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.coordinate_descent import hals, newton
from nlrm_cli.kernels.quadratic_models import Quadratics


class Nonnegative:
    def __getitem__(self, rows: slice) -> "Nonnegative":
        """For only these rows of the factor."""
        return self

    def project(self, factor: Array) -> Array:
        """Mend a nonnegative factor in place, after a start, momentum or a refill."""
        return factor

    def descend(self, factor: Array, cross: Array, gram: Array, passes: int) -> Array:
        """Coordinate steps on the quadratics fᵀ gram f / 2 - cross_i · f."""
        return hals(factor, cross, gram, passes)

    def descend_each(self, factor: Array, model: Quadratics, floor: float, passes: int) -> Array:
        """The same, where each row has a quadratic of its own."""
        return newton(factor, model.gradients, model.hessians, floor, passes)
