"""What an update minimises: a quadratic in each row of one factor, while the other stays.

A constraint is handed one of these, and so needs to know nothing of the loss.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.coordinate_descent import hals, newton
from nlrm_cli.nmf.penalties import Majorant

# Passes over the coordinates for each product with A. Fewer waste the product, and more solve a
# subproblem that is about to change. Newton's product costs more, and so earns more.
_HALS_PASSES = 3
_NEWTON_PASSES = 8
# With fewer, the amounts of similar profiles are still far off, and would drag the profiles along.
_PASSES_FROM_SCRATCH = 10
# Under KL a coordinate keeps this share of its row's sum for good, so that it can grow back.
_KEPT_FOR_GOOD = 1e-9


@dataclass(frozen=True, eq=False)
class FreeEntries:
    mask: Array  # (rows, rank)

    @cached_property
    def patterns(self) -> list[tuple[Array, Array]]:
        """Each set of rows that have the same entries free, with a mask of those entries."""
        masks, kinds = np.unique(self.mask, axis=0, return_inverse=True)
        return [(np.flatnonzero(kinds == k), free) for k, free in enumerate(masks) if free.any()]


class Quadratic(Protocol):
    def descend(self, factor: Array) -> Array:
        """Return the factor after some passes of coordinate descent that keep it nonnegative."""

    def descend_in(self, factor: Array, free: FreeEntries) -> Array:
        """Return the factor after such passes over only its free entries."""


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Row f of the factor costs fᵀ gram f / 2 - cross_i · f, up to a constant."""

    cross: Array  # (rows, rank): A times the other factor
    gram: Array  # (rank, rank): of the other factor

    def __getitem__(self, rows: slice) -> "LeastSquares":
        return replace(self, cross=self.cross[rows])

    def cost(self, factor: Array) -> float:
        return float((factor * (factor @ self.gram - 2 * self.cross)).sum(dtype=float)) / 2

    def plus(self, penalty: Majorant | None, factor: Array) -> Self:
        """Return this with the majorant of a penalty at `factor`, whose weights must be 1."""
        if penalty is None:
            return self
        cross = self.cross + factor @ penalty.hessian - penalty.gradients
        return replace(self, cross=cross, gram=self.gram + penalty.hessian)

    def rough_minimum(self) -> Array:
        """Return a nonnegative factor near the minimum, from the minimum with no regard to sign."""
        clipped = np.maximum(self.cross @ np.linalg.pinv(self.gram, 1e-8), 0)
        return hals(clipped, self.cross, self.gram, _PASSES_FROM_SCRATCH)

    def descend(self, factor: Array) -> Array:
        return hals(factor, self.cross, self.gram, _HALS_PASSES)

    def descend_in(self, factor: Array, free: FreeEntries) -> Array:
        moved = factor.copy()
        for rows, is_free in free.patterns:
            old = factor[rows]
            of_fixed = old[:, ~is_free] @ self.gram[~is_free][:, is_free]
            rest = LeastSquares(
                self.cross[rows][:, is_free] - of_fixed, self.gram[is_free][:, is_free]
            )
            moved[np.ix_(rows, is_free)] = rest.descend(old[:, is_free])
        return moved


@dataclass(frozen=True, eq=False)
class TaylorExpansion:
    """Moving row i of the factor by d costs gradients_i · d + dᵀ hessians_i d / 2."""

    gradients: Array  # (rows, rank)
    hessians: Array  # (rows, rank * (rank + 1) / 2): upper triangles
    floor: float  # the share of its size that a coordinate must keep in one step

    def plus(self, penalty: Majorant | None) -> "TaylorExpansion":
        if penalty is None:
            return self
        triangle = penalty.hessian[np.triu_indices(len(penalty.hessian))]
        hessians = self.hessians + np.outer(penalty.weights, triangle)
        return TaylorExpansion(self.gradients + penalty.gradients, hessians, self.floor)

    def descend(self, factor: Array) -> Array:
        moved = newton(factor, self.gradients, self.hessians, self.floor, _NEWTON_PASSES)
        if self.floor:
            np.maximum(moved, _KEPT_FOR_GOOD * moved.sum(axis=1, keepdims=True), out=moved)
        return moved

    def descend_in(self, factor: Array, free: FreeEntries) -> Array:
        first, second = np.triu_indices(factor.shape[1])
        hessians = self.hessians * (free.mask[:, first] & free.mask[:, second])
        # A coordinate with neither gradient nor curvature has no effect on the others.
        masked = TaylorExpansion(self.gradients * free.mask, hessians, self.floor)
        return np.where(free.mask, masked.descend(factor), factor)
