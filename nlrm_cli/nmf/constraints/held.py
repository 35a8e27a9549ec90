"""Some entries keep given values: a known profile, a known zero, or a part that a sample may not
use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.coordinate_descent import hals, newton
from nlrm_cli.kernels.quadratic_models import Quadratics
from nlrm_cli.nmf.constraints.nonnegative import Nonnegative


@dataclass(frozen=True, eq=False)
class Held(Nonnegative):
    values: Array  # NaN is free

    @cached_property
    def free(self) -> Array:
        return np.isnan(self.values)

    @cached_property
    def _patterns(self) -> list[tuple[Array, Array]]:
        """Rows that have the same entries free, and those entries."""
        patterns, kinds = np.unique(self.free, axis=0, return_inverse=True)
        return [(np.flatnonzero(kinds == k), free) for k, free in enumerate(patterns) if free.any()]

    def __getitem__(self, rows: slice) -> "Held":
        return self if len(own := self.values[rows]) == len(self.values) else Held(own)

    def project(self, factor: Array) -> Array:
        np.copyto(factor, self.values, casting="unsafe", where=~self.free)
        return factor

    def descend(self, factor: Array, cross: Array, gram: Array, passes: int) -> Array:
        found = factor.copy()
        for rows, free in self._patterns:
            own = factor[rows]
            aims = cross[rows][:, free] - own[:, ~free] @ gram[~free][:, free]
            found[np.ix_(rows, free)] = hals(own[:, free], aims, gram[free][:, free], passes)
        return found

    def descend_each(self, factor: Array, model: Quadratics, floor: float, passes: int) -> Array:
        """A coordinate with neither slope nor curvature stays where it is."""
        first, second = np.triu_indices(factor.shape[1])
        hessians = model.hessians * (self.free[:, first] & self.free[:, second])
        return newton(factor, model.gradients * self.free, hessians, floor, passes)
