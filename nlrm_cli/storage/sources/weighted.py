"""A source with a weight, or an uncertainty, for each of its entries."""

import numpy as np

from nlrm_cli.kernels.arrays import dense
from nlrm_cli.kernels.blocks import Block
from nlrm_cli.storage.sources.source import Source


class WeightedSource(Source):
    """Both sources are stored the same way round. Its blocks are dense, as the weights are."""

    weighted = True

    def __init__(self, values: Source, weights: Source, as_uncertainty: bool) -> None:
        self.values = values
        self.weights = weights
        self.as_uncertainty = as_uncertainty
        self.stored_shape = values.stored_shape
        self.dtype = values.dtype
        self.flipped = values.flipped
        self.row_multiple = values.row_multiple
        self.compressed = values.compressed or weights.compressed
        self.in_memory = values.in_memory and weights.in_memory

    def read(self, start: int, stop: int) -> Block:
        """Return these rows with their weights. A weight that makes no sense comes as NaN."""
        weights = dense(self.weights.read(start, stop)).astype(np.float64)
        with np.errstate(all="ignore"):
            if self.as_uncertainty:
                weights = np.where(weights > 0, weights**-2, np.nan)
            weights[(weights < 0) | np.isinf(weights)] = np.nan
        return Block(dense(self.values.read(start, stop)), weights)

    def part(self, start: int, stop: int) -> Source:
        values, weights = (source.part(start, stop) for source in (self.values, self.weights))
        return WeightedSource(values, weights, self.as_uncertainty)

    def check_unchanged(self) -> None:
        self.values.check_unchanged()
        self.weights.check_unchanged()
