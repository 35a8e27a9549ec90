"""What is known of the parts beforehand, and the model that follows from it.

The parts are always the known ones, then the learned ones, and then the batches' own.
"""

from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.constraints.batches import Batches
from nlrm_cli.nmf.constraints.fixed_entries import FixedEntries
from nlrm_cli.nmf.model import FactorRules, NmfModel


@dataclass(frozen=True, eq=False)
class Priors:
    """In the profiles, NaN marks an entry that is free to be fitted."""

    known: Array  # (features, known parts)
    of_batches: Array  # (features, batches): their own profiles, which only `transform` knows
    batches: Array | None = None  # the number of each sample's batch

    @classmethod
    def none(cls, features: int) -> "Priors":
        return cls(np.zeros((features, 0)), np.zeros((features, 0)))

    def profiles(self, learned: int = 0) -> Array:
        """Return what is given of all the profiles, if so many are to be learned."""
        return np.hstack([self.known, np.full((len(self.known), learned), np.nan), self.of_batches])

    def model(self, objective: Objective, learned: int, sample_side: int = 0) -> NmfModel:
        profiles = self.profiles(learned)
        of_amounts = FactorRules()
        if self.batches is not None:
            of_amounts = FactorRules(Batches(self.batches, self.of_batches.shape[1]))
        of_profiles = FactorRules(FixedEntries.of(profiles))
        return NmfModel(objective, profiles.shape[1], of_amounts, of_profiles, sample_side)

    def keeping(self, known: list[int]) -> "Priors":
        return replace(self, known=self.known[:, known])

    def taking(self, samples: Array, features: Array) -> "Priors":
        batches = None if self.batches is None else self.batches[samples]
        return Priors(self.known[features], self.of_batches[features], batches)

    def times(self, multipliers: Array) -> "Priors":
        """Return the priors for data whose features are multiplied by these."""
        column = multipliers[:, None]
        return Priors(self.known * column, self.of_batches * column, self.batches)
