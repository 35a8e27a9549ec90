"""The profiles again, from resampled samples, to show how stable they are.

Each refit gives the samples random multiplicities, as in Rubin, "The Bayesian bootstrap", Annals of
Statistics, 1981, and starts afresh. Without constraints it works mostly on an SVD of higher rank
than the parts', which holds the directions that a doubtful part could just as well have taken.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair, oriented
from nlrm_cli.nmf.budget import TRIAL_SAMPLES, Budget
from nlrm_cli.nmf.initializers.usual import usual_initializers
from nlrm_cli.nmf.model import Compactness, NmfModel
from nlrm_cli.nmf.purest import purest_profiles
from nlrm_cli.nmf.search import fit_nmf
from nlrm_cli.storage.matrix import Rescaled

# A sample that all but vanished would have no noise to whiten by.
_LEAST_MULTIPLICITY = 1e-3
# A profile that still moves by this share of its length changes a cosine only in its fifth digit.
_PUREST_TOL = 1e-2


@dataclass(frozen=True, eq=False)
class Bootstrap:
    model: NmfModel
    budget: Budget  # of the fit itself
    wider_svd: FactorPair | None
    from_purest: bool

    @classmethod
    def of(cls, model: NmfModel, budget: Budget, from_purest: bool) -> "Bootstrap":
        """Prepare the refits. `model` is a fit's own, with any penalty that its search chose."""
        model = replace(model, compactness=Compactness.IGNORED)
        if not model.stand_in:
            return cls(model.subsample(TRIAL_SAMPLES, budget.seed), budget, None, from_purest)
        wider_svd = model.objective.rough_svd(2 * model.rank + 2, budget.seed, budget.clock)
        return cls(model, budget, wider_svd, from_purest)

    def profiles(self, number: int) -> Array:
        """Return the profiles of one refit. A number always gives the same."""
        random = np.random.default_rng([self.budget.seed, number, 1])
        multiplicities = np.maximum(
            random.exponential(size=self.model.shape[0]), _LEAST_MULTIPLICITY
        )
        # Counting a sample c times is the same as multiplying it by a root of c.
        multipliers = multiplicities ** (1 / self.model.objective.loss.degree)
        model = self._with_samples_times(multipliers)
        budget = replace(self.budget.for_refit(model), seed=self.budget.seed + number + 1)
        factors = fit_nmf(model, usual_initializers(model, budget), budget).factors
        if not self.from_purest:
            return factors.profiles
        weights = (multiplicities / multipliers)[:, None]
        return purest_profiles(model, factors, _PUREST_TOL, weights)

    def _with_samples_times(self, multipliers: Array) -> NmfModel:
        objective = self.model.objective
        side = self.model.sample_side
        rows, columns = oriented(side, multipliers, np.ones(self.model.shape[1]))
        norm = math.sqrt(objective.a.line_squares[side] @ multipliers**2)
        a = Rescaled(objective.a, rows, columns)
        # The features' squares stay as they were, which is right on average.
        of_rows, of_columns = objective.a.line_squares
        a.with_sizes(norm, objective.a.nonzeros, (of_rows * rows**2, of_columns * columns**2))
        power = 2 - objective.loss.degree
        expected = objective.expected[0] * rows, objective.expected[1] * columns
        noise = objective.noise[0] * rows**power, objective.noise[1] * columns**power
        model = replace(
            self.model, objective=replace(objective, a=a, expected=expected, noise=noise)
        )
        if self.wider_svd is None:
            return model
        u, v = self.wider_svd
        return model.with_stand_in((u * rows[:, None], v * columns[:, None]))
