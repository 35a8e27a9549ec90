"""One description of everything that an NMF minimises:

loss(A, W Hᵀ) + penalty(W) + penalty(H),  with W and H each inside its constraint
"""

from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair, oriented
from nlrm_cli.kernels.factors import Svd, as_svd
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.constraints import Constraint
from nlrm_cli.nmf.constraints.fixed_entries import FixedEntries
from nlrm_cli.nmf.constraints.nonnegative import Nonnegative
from nlrm_cli.nmf.factors import Factors, Scales
from nlrm_cli.nmf.layout import Layout
from nlrm_cli.nmf.penalties import Majorant, Penalty


@dataclass(frozen=True)
class FactorRules:
    """What one factor has to obey, and what it is charged for."""

    constraint: Constraint = field(default_factory=Nonnegative)
    penalty: Penalty | None = None

    def majorant(self, factor: Array) -> Majorant | None:
        return self.penalty.majorant(factor) if self.penalty else None

    def charge(self, factor: Array) -> float:
        return self.penalty.value(factor) if self.penalty else 0.0


class Compactness(Enum):
    """How much the profiles' volume counts. Its penalty's strength follows from a first fit."""

    IGNORED = auto()
    BREAKS_TIES = auto()  # only among fits that are all but equal, whose losses are within 6%
    PENALISED = auto()


@dataclass(frozen=True, eq=False)
class NmfModel:
    """Samples are always rows here. Only a pass over the data has to heed `sample_side`."""

    objective: Objective
    rank: int
    amounts: FactorRules = field(default_factory=FactorRules)
    profiles: FactorRules = field(default_factory=FactorRules)
    sample_side: int = 0  # 1 where the objective's matrix stores the samples as columns
    compactness: Compactness = Compactness.IGNORED
    # With u for the samples. A constrained model has none, and is searched on the data itself.
    stand_in: Svd | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of features."""
        return oriented(self.sample_side, *self.objective.a.shape)

    @property
    def rules(self) -> tuple[FactorRules, FactorRules]:
        return self.amounts, self.profiles

    @property
    def layout(self) -> Layout:
        return self.amounts.constraint.layout

    @property
    def expected(self) -> Scales:
        """Two vectors, whose outer product estimates A."""
        return Scales(*oriented(self.sample_side, *self.objective.expected))

    @property
    def noise(self) -> Scales:
        """Two vectors, whose outer product estimates the variance of each entry."""
        return Scales(*oriented(self.sample_side, *self.objective.noise))

    @property
    def whitening(self) -> Scales:
        """Two columns, by which the factors are divided to whiten them."""
        return Scales(*oriented(self.sample_side, *self.objective.sizes))

    @property
    def free_amounts(self) -> Array:
        return self.amounts.constraint.free((self.shape[0], self.rank))

    @property
    def free_profiles(self) -> Array:
        return self.profiles.constraint.free((self.shape[1], self.rank))

    @property
    def given_profiles(self) -> Array:
        """The profiles' fixed entries, with NaN for the free ones."""
        return self.profiles.constraint.project(np.full((self.shape[1], self.rank), np.nan))

    @property
    def is_unconstrained(self) -> bool:
        """Whether nothing but their signs restricts the factors."""
        return all(type(rules.constraint) is Nonnegative for rules in self.rules)

    @property
    def loss_of_stand_in(self) -> float:
        """Under least squares, the loss that `low_rank` leaves if it is a truncated SVD."""
        assert self.stand_in
        return max(self.objective.at_zero - float(self.stand_in.s @ self.stand_in.s) / 2, 0)

    def free_parameters(self) -> int:
        """Return how many entries of the two factors are unknown."""
        return int(np.count_nonzero(self.free_amounts) + np.count_nonzero(self.free_profiles))

    def loss(self, factors: Factors) -> float:
        return self.objective.total_loss(*factors.as_stored(self.sample_side))

    def whitened_svd(self, factors: Factors) -> Svd:
        return as_svd(*factors.over(self.whitening))

    def with_stand_in(self, approximation: FactorPair) -> "NmfModel":
        """Return the model with a matrix u @ v.T that is near its own, and may stand in for it."""
        factors = Factors.from_stored(approximation, self.sample_side)
        return replace(self, stand_in=self.whitened_svd(factors))

    def penalised(self, penalty: Penalty | None) -> "NmfModel":
        """Return the model with this penalty on its profiles, and no other choice by volume."""
        profiles = replace(self.profiles, penalty=penalty)
        return replace(self, profiles=profiles, compactness=Compactness.IGNORED)

    def with_support(self, is_allowed: Array) -> "NmfModel":
        """Return the model whose only rule on the amounts is that all others are zero."""
        return replace(self, amounts=FactorRules(FixedEntries(is_allowed)))

    def transposed(self) -> "NmfModel":
        """Return the model in which samples and features have changed roles."""
        return NmfModel(
            self.objective, self.rank, self.profiles, self.amounts, 1 - self.sample_side
        )

    def subsample(self, count: int | None, seed: int) -> "NmfModel":
        """Return the model of about so many samples at most, drawn at random and held in memory.

        With no count, or samples that are stored as columns and costly to gather, it is this one.
        """
        samples = self.shape[0]
        if count is None or self.sample_side:
            return self
        rows = self.layout.choose_samples(np.random.default_rng(seed).permutation(samples), count)
        penalty = self.profiles.penalty
        return replace(
            self,
            objective=self.objective.sampled(rows),
            amounts=replace(self.amounts, constraint=self.amounts.constraint[rows]),
            profiles=replace(
                self.profiles, penalty=penalty and penalty.scaled(len(rows) / samples)
            ),
            stand_in=None,
        )
