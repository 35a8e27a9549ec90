"""The two factors of an NMF by their meaning, whichever way the matrix lies."""

from typing import NamedTuple

from nlrm_cli.kernels.arrays import Array, FactorPair, oriented


class Mixture(NamedTuple):
    """Each has a column for every part."""

    amounts: Array
    profiles: Array

    @classmethod
    def of(cls, x: FactorPair, sample_side: int) -> "Mixture":
        return cls(
            *oriented(sample_side, x[0].astype(float, copy=False), x[1].astype(float, copy=False))
        )

    def factors(self, sample_side: int) -> FactorPair:
        return oriented(sample_side, *self)

    def taking(self, parts: Array) -> "Mixture":
        return Mixture(self.amounts[:, parts], self.profiles[:, parts])
