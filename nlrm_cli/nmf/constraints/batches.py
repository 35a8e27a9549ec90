"""Each batch of samples has a part of its own, of which no other sample holds any.

Those parts come last. The zeros are never stored: in the compact layout, one column holds each
sample's amount of its own batch's part. The samples must be the stored rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nlrm_cli.kernels import batches as kernels
from nlrm_cli.kernels.arrays import Array, Precision
from nlrm_cli.kernels.blocks import Block, Form
from nlrm_cli.kernels.quadratic_models import Derivatives, Point
from nlrm_cli.nmf.constraints.nonnegative import Nonnegative
from nlrm_cli.nmf.factors import AMOUNTS, Factors
from nlrm_cli.nmf.layout import Layout
from nlrm_cli.nmf.quadratics import LeastSquares
from nlrm_cli.storage.matrix import Matrix

# A subsample has at least so many samples of each batch, or that batch's part would follow noise.
_LEAST_FROM_A_BATCH = 30
# Exact amounts are found for so many batches at a time. More make larger Hessians, and fewer leave
# the time to the interpreter.
_BATCHES_IN_A_GROUP = 8


class Batches(Nonnegative):
    def __init__(self, batches: Array, count: int) -> None:
        """Take the number of each sample's batch, from 0 up to `count`."""
        self._layout = _Compact(batches, count)

    @property
    def layout(self) -> Layout:
        return self._layout

    def __getitem__(self, rows: slice | Array) -> "Batches":
        return Batches(self._layout.batches[rows], self._layout.batch_count)

    def free(self, shape: tuple[int, int]) -> Array:
        samples, rank = shape
        return self._layout.unpack(np.ones((samples, rank - self._layout.batch_count + 1), bool))


class _Compact(Layout):
    def __init__(self, batches: Array, count: int) -> None:
        self.batches = batches
        self.batch_count = count

    def __getitem__(self, samples: slice | Array) -> "_Compact":
        batches = self.batches[samples]
        return self if len(batches) == len(self.batches) else _Compact(batches, self.batch_count)

    @cached_property
    def _members(self) -> list[Array]:
        return [np.flatnonzero(self.batches == batch) for batch in range(self.batch_count)]

    def each_batch(self, shared: int) -> Iterator[tuple[Array, Array]]:
        """Yield the samples of each batch, and the parts that they use."""
        parts = kernels.parts_of_batches(shared, np.arange(self.batch_count))
        return zip(self._members, parts, strict=True)

    def unpack(self, amounts: Array) -> Array:
        return kernels.expanded(amounts, self.batches, self.batch_count)

    def pack(self, amounts: Array) -> Array:
        shared = amounts.shape[1] - self.batch_count
        of_batch = amounts[np.arange(len(amounts)), shared + self.batches]
        return np.column_stack([amounts[:, :shared], of_batch])

    def choose_samples(self, shuffled: Array, count: int) -> Array:
        batches = self.batches[shuffled]
        few_of_each = (
            shuffled[batches == k][:_LEAST_FROM_A_BATCH] for k in range(self.batch_count)
        )
        return np.unique(np.concatenate([shuffled[:count], *few_of_each]))

    def groups(self, samples: int) -> Array:
        return self.batches // _BATCHES_IN_A_GROUP

    def least_squares(
        self, a: Matrix, sample_side: int, factors: Factors, which: int, precision: Precision
    ) -> LeastSquares:
        amounts, profiles = factors
        shared = profiles.shape[1] - self.batch_count
        form = Form(precision)
        if which == AMOUNTS:
            split = profiles[:, :shared].copy(), profiles[:, shared:].T.copy()
            (cross,) = a.map_reduce(kernels.times, (self.batches,), split, form).stacked
            return _LeastSquaresByBatch(cross, profiles.T @ profiles, self)
        rowwise = amounts, self.batches
        crosses = a.map_reduce(kernels.transposed_times, rowwise, (self.batch_count,), form).totals
        gram = np.zeros((profiles.shape[1],) * 2, amounts.dtype)
        for rows, parts in self.each_batch(shared):
            of_batch = amounts[rows]
            gram[np.ix_(parts, parts)] += of_batch.T @ of_batch
        return LeastSquares(np.hstack(crosses), gram)

    def derivatives(self, block: Block, at: Point, side: int, with_loss: bool) -> Derivatives:
        return kernels.batch_derivatives(block, self.batches, at, side, with_loss)


@dataclass(frozen=True, eq=False)
class _LeastSquaresByBatch(LeastSquares):
    """In the compact amounts. `gram` is of all profiles, and each batch takes its own share."""

    layout: _Compact

    def __getitem__(self, rows: slice) -> "_LeastSquaresByBatch":
        return _LeastSquaresByBatch(self.cross[rows], self.gram, self.layout[rows])

    def rough_minimum(self) -> Array:
        amounts = np.empty_like(self.cross)
        for rows, quadratic in self._of_each_batch():
            amounts[rows] = quadratic.rough_minimum()
        return amounts

    def descend(self, factor: Array) -> Array:
        amounts = np.empty_like(factor)
        for rows, quadratic in self._of_each_batch():
            amounts[rows] = quadratic.descend(factor[rows])
        return amounts

    def _of_each_batch(self) -> Iterator[tuple[Array, LeastSquares]]:
        for rows, parts in self.layout.each_batch(self.cross.shape[1] - 1):
            yield rows, LeastSquares(self.cross[rows], self.gram[np.ix_(parts, parts)])
