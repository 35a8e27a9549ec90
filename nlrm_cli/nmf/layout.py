"""How the amounts are stored during a search, and so how the data is multiplied by them."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, Precision
from nlrm_cli.kernels.blocks import Block
from nlrm_cli.kernels.quadratic_models import Derivatives, Point, derivatives
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.quadratics import LeastSquares
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.products import times, transposed_times


class Layout:
    """The usual layout, with a column for each part. The batches' constraint has a compact one."""

    batch_count = 0

    def __getitem__(self, samples: slice | Array) -> "Layout":
        return self

    def unpack(self, amounts: Array) -> Array:
        """Return the amounts with a column for each part."""
        return amounts

    def pack(self, amounts: Array) -> Array:
        """Return amounts that have a column for each part in this layout."""
        return amounts

    def choose_samples(self, shuffled: Array, count: int) -> Array:
        """Return about so many of the shuffled samples, in which every part can be seen, sorted."""
        return np.sort(shuffled[:count])

    def groups(self, samples: int) -> Array:
        """Return a number for each sample. Samples with one number use much the same parts."""
        return np.zeros(samples, int)

    def least_squares(
        self, a: Matrix, sample_side: int, factors: Factors, which: int, precision: Precision
    ) -> LeastSquares:
        """Return the squared error as a quadratic in one factor, AMOUNTS or PROFILES."""
        other = factors[1 - which]
        multiply = times if which == sample_side else transposed_times
        return LeastSquares(multiply(a, other, precision), other.T @ other)

    def derivatives(self, block: Block, at: Point, side: int, with_loss: bool) -> Derivatives:
        return derivatives(block, at, side, with_loss)
