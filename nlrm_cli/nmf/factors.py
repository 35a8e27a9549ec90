"""The two factors of an NMF by their meaning, whichever way the matrix is stored."""

from typing import NamedTuple

from nlrm_cli.kernels.arrays import Array, FactorPair, oriented

# The factors' places in any pair that has something for each.
AMOUNTS = 0
PROFILES = 1


class Scales(NamedTuple):
    """A number for each sample and one for each feature."""

    samples: Array
    features: Array


class Factors(NamedTuple):
    amounts: Array  # (samples, rank)
    profiles: Array  # (features, rank)

    @classmethod
    def from_stored(cls, pair: FactorPair, sample_side: int) -> "Factors":
        """Return the factors of a matrix's rows and columns as amounts and profiles."""
        return cls(*oriented(sample_side, *pair))

    def as_stored(self, sample_side: int) -> FactorPair:
        return oriented(sample_side, self.amounts, self.profiles)

    def taking(self, parts: Array) -> "Factors":
        return Factors(self.amounts[:, parts], self.profiles[:, parts])

    def times(self, scales: Scales) -> "Factors":
        return Factors(self.amounts * scales.samples, self.profiles * scales.features)

    def over(self, scales: Scales) -> "Factors":
        return Factors(self.amounts / scales.samples, self.profiles / scales.features)
