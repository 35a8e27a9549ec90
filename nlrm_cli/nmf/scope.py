"""The samples and features on which parts are found, and the way back to all of them."""

from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import Array, oriented
from nlrm_cli.kernels.blocks import Folds
from nlrm_cli.model.objective import Objective
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.amounts import solve_amounts
from nlrm_cli.nmf.constraints.fixed_entries import FixedEntries
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import FactorRules, NmfModel
from nlrm_cli.nmf.priors import Priors


class NothingInScopeError(InputError):
    pass


@dataclass(frozen=True, eq=False)
class Scope:
    problem: Problem
    priors: Priors  # on all the problem's lines, in the units of its objective
    samples: Array  # the indices of those in scope
    features: Array
    objective: Objective  # of only those
    hidden: Folds | None = None  # entries of the whole problem that no fit may see

    @classmethod
    def everything(cls, problem: Problem) -> "Scope":
        samples, features = oriented(problem.sample_side, *problem.matrix.shape)
        lines = np.arange(samples), np.arange(features)
        return cls(problem, Priors.none(features), *lines, problem.objective)

    @classmethod
    def of(cls, problem: Problem, priors: Priors, chosen: Array | None, learns: bool) -> "Scope":
        """Leave out empty samples, and features that are not `chosen` or can tell nothing.

        The problem's stored rows are its samples, and `priors` are in the user's units. `learns`
        says whether there will be learned parts.
        """
        multipliers = problem.objective.a.cleaning.scaling.columns
        priors = priors if multipliers is None else priors.times(multipliers)
        features = _informative_features(problem, priors.profiles(), learns)
        features = features if chosen is None else np.intersect1d(features, chosen)
        samples = np.flatnonzero(problem.as_fitted.rows.nonzeros)
        means = _usual_shares(problem, priors.profiles())[features]
        if len(samples) and len(features):
            objective = problem.objective.narrowed(samples, features, means)
            has_entries = objective.a.line_squares[0] > 0
            if has_entries.any():
                if not has_entries.all():
                    samples = samples[has_entries]
                    objective = problem.objective.narrowed(samples, features, means)
                return cls(problem, priors, samples, features, objective)
        raise NothingInScopeError(
            f"{problem.table.name}: it is empty on every feature that the known parts have; check "
            "that the two files belong together"
        )

    def model(self, learned: int) -> NmfModel:
        """Return the model of what is in scope, with so many learned parts."""
        priors = self.priors.taking(self.samples, self.features)
        return priors.model(self.objective, learned, self.problem.sample_side)

    def whole_model(self, learned: int) -> NmfModel:
        return self.priors.model(self.problem.objective, learned, self.problem.sample_side)

    def keeping(self, known: list[int]) -> "Scope":
        return replace(self, priors=self.priors.keeping(known))

    def hiding(self, hidden: Folds) -> "Scope":
        objective = self.objective.holding_out(hidden.taking(self.samples, self.features))
        return replace(self, objective=objective, hidden=hidden)

    def widened(self, factors: Factors) -> tuple[Factors, int]:
        """Return the factors on all the lines, and for how many features they are not exact.

        Free entries of the profiles outside the scope are fitted to the amounts as they are.
        """
        rank = factors.profiles.shape[1]
        whole = self.whole_model(rank - self.priors.profiles().shape[1])
        if whole.shape == (len(self.samples), len(self.features)):
            return factors, 0
        profiles = whole.given_profiles
        profiles[self.features] = factors.profiles
        has_entries = self.problem.as_fitted.columns.nonzeros > 0
        rest = np.flatnonzero(np.isnan(profiles).any(axis=1) & has_entries)
        inexact = 0
        if len(rest):
            rules = FactorRules(FixedEntries.of(profiles[rest]))
            objective = self.problem.objective.narrowed(self.samples, rest)
            if self.hidden:
                objective = objective.holding_out(self.hidden.taking(self.samples, rest))
            outside = NmfModel(objective, rank, profiles=rules)
            # Transposed, to solve for H with W fixed.
            profiles[rest], inexact = solve_amounts(outside.transposed(), factors.amounts)
        amounts = factors.amounts
        if len(self.samples) < whole.shape[0]:
            amounts = np.zeros((whole.shape[0], rank))
            amounts[self.samples] = factors.amounts
        return Factors(amounts, np.nan_to_num(profiles)), inexact


def _informative_features(problem: Problem, given: Array, learns: bool) -> Array:
    """Return the features that were observed, and where some part is or may be above zero."""
    totals = problem.as_fitted.columns
    may_be_fitted = (totals.nonzeros > 0) & (learns | np.isnan(given).any(axis=1))
    can_be_nonzero = np.nan_to_num(given).any(axis=1) | may_be_fitted
    return np.flatnonzero(can_be_nonzero & (totals.holes < problem.matrix.shape[0]))


def _usual_shares(problem: Problem, given: Array) -> Array:
    """Return each feature's usual share of a sample: in the data, or else in the given profiles."""
    has_entries = problem.as_fitted.columns.nonzeros > 0
    in_data = np.where(has_entries, problem.objective.expected[1], 0)
    given = np.nan_to_num(given)
    unit_profiles = given / np.maximum(given.sum(axis=0), 1e-300)
    in_profiles = unit_profiles.sum(axis=1) / max(given.shape[1], 1)
    return np.where(has_entries, in_data / (in_data.sum() or 1), in_profiles)
