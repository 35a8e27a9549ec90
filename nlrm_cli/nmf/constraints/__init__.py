"""The sets that a factor has to stay in, a file each. All of them keep it nonnegative."""

from typing import Protocol

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.layout import Layout
from nlrm_cli.nmf.quadratics import Quadratic


class Constraint(Protocol):
    @property
    def layout(self) -> Layout:
        """How `project` and `improve` want the factor's columns."""

    def __getitem__(self, rows: slice | Array) -> "Constraint":
        """Return the constraint on only these rows of the factor."""

    def free(self, shape: tuple[int, int]) -> Array:
        """Return a mask of the entries that are unknown, with a column for each part."""

    def project(self, factor: Array) -> Array:
        """Move a nonnegative factor into the set, in place, and return it."""

    def improve(self, factor: Array, quadratic: Quadratic) -> Array:
        """Given a factor that is in the set, return one in it that costs no more."""
