"""Awkward input for the kernels, which Hypothesis draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from hypothesis import strategies
from scipy import sparse

from nlrm_cli.kernels.products import Entries

# Beside the widths of vectors, corners, panels, tiles and bands.
SIDES = [0, 1, 2, 3, 5, 7, 8, 9, 15, 16, 17, 23, 25, 31, 33, 63, 65, 127, 129, 191, 193, 257]
RANKS = [0, 1, 2, 3, 4, 5, 7, 8, 9, 12, 15, 16, 17, 24, 25, 33, 41, 49]
# The answer is checked on these kinds.
FINITE = ["ordinary", "zero", "duplicate", "singular", "tiny", "huge"]
# On these, any answer will do, as long as it comes and its indices are in range.
POISONED = ["overflowing", "not finite"]


@dataclass(frozen=True)
class Inputs:
    """A source of arrays of one kind. Two that are equal give the same arrays."""

    m: int
    n: int
    rank: int
    dtype: type
    kind: str
    seed: int

    @cached_property
    def random(self):
        return np.random.default_rng(self.seed)

    @property
    def size(self):
        """Of a factor's entries. Products of four stay within the precision's range."""
        exponent = {np.float32: 16, np.float64: 200}[self.dtype]
        return 2.0 ** {"tiny": -exponent, "huge": exponent}.get(self.kind, 0)

    def factor(self, length, signed=True):
        """Eighths, so that products are exact and no tie depends on the order of a sum."""
        values = self.random.integers(-6 if signed else 0, 12, (length, self.rank)) / 8
        if self.kind == "zero":
            values *= self.random.random((length, 1)) < self.random.choice([0, 0.5])
            values *= self.random.random(self.rank) < 0.7
        elif self.kind == "duplicate" and values.size:
            values = values[self.random.integers(min(length, 3), size=length)]
            values = values[:, self.random.integers(self.rank, size=self.rank)]
        elif self.kind == "singular":
            values = values[:, :2] @ self.random.integers(0, 3, (min(self.rank, 2), self.rank))
        return self.spoiled(values * self.size)

    def factors(self, signed=True):
        return self.factor(self.m, signed), self.factor(self.n, signed)

    def counts(self, holes=False):
        """An m x n matrix, at the size of a product of factors."""
        density = 0 if self.kind == "zero" else self.random.choice([0.05, 0.5, 1])
        shape = self.m, self.n
        values = self.random.integers(1, 9, shape) * (self.random.random(shape) < density)
        values = np.where(self.random.random(shape) < 0.1 * holes, np.nan, values)
        return self.spoiled(values * self.size**2)

    def sparse_counts(self, holes=False):
        return sparse.csr_array(self.counts(holes))

    def entries(self):
        """In no order, and with repeats."""
        count = self.random.integers(4 * min(self.m, self.n) + 1)
        rows, columns = (self.random.integers(side or 1, size=count) for side in (self.m, self.n))
        values = self.spoiled(self.random.integers(0, 5, count) * self.size**2)
        return Entries(rows.astype(np.int32), columns.astype(np.int32), values)

    def scales(self, length):
        return self.spoiled(2.0 ** self.random.integers(-2, 3, length))

    def spoiled(self, values):
        values = np.array(values, self.dtype, order="C")
        limits = np.finfo(self.dtype)
        poisons = {
            "overflowing": [limits.max, -limits.max, limits.smallest_subnormal, limits.max**0.5],
            "not finite": [np.nan, np.inf, -np.inf],
        }
        if self.kind in poisons:
            chosen = self.random.random(values.shape) < self.random.choice([0.01, 0.2, 1])
            values[chosen] = self.random.choice(poisons[self.kind], chosen.sum())
        return values


def inputs(kind):
    return strategies.builds(
        Inputs,
        m=strategies.sampled_from(SIDES),
        n=strategies.sampled_from(SIDES),
        rank=strategies.sampled_from(RANKS),
        dtype=strategies.sampled_from([np.float32, np.float64]),
        kind=strategies.just(kind),
        seed=strategies.integers(0, 2**16),
    )
