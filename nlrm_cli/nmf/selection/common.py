"""The few members of a library that all samples together need.

One pixel's noise hides which of many like spectra it holds. So like samples are averaged first, and
members are dropped and added, stepwise, by the Bayesian information criterion (BIC) on those means.
"""

import math
from collections.abc import Iterable

import numpy as np

from nlrm_cli.host.clock import Clock
from nlrm_cli.kernels.arrays import Array, row_dots, row_lengths
from nlrm_cli.kernels.nnls import nonnegative_qp
from nlrm_cli.nmf.grouping import group_sums, k_means, nearest
from nlrm_cli.nmf.model import NmfModel

# Fewer clusters blur the materials together, and more leave each its noise.
_CLUSTERS = 40
# They are found on so many principal directions of so many samples. More only cost time.
_DIRECTIONS = 12
_SAMPLES_TO_CLUSTER = 20_000
# The search starts with at most so many members, and takes in so many at a time. Each costs a fit
# for every other when members are dropped.
_MOST_AT_FIRST = 40
_OFFERED = 5
_LEAST_ERROR = 1e-13  # of the squares, under which it is rounding


def common_subset(model: NmfModel, profiles: Array, is_optional: Array, seed: int) -> list[int]:
    """Return the places of the profiles to keep. The model's stored rows are its samples."""
    means = _ClusterMeans(model, profiles, seed)
    required = set(np.flatnonzero(~is_optional).tolist())
    use = means.amounts(range(len(is_optional))).sum(axis=0)
    most_used = np.argsort(-use)[: min(_MOST_AT_FIRST, max(len(profiles) // 2, 1))]
    first = required | {int(k) for k in most_used if use[k] > 0}
    best_bic, kept = means.pruned(first or {0}, required)
    while True:
        bic, others = means.pruned(kept | means.most_promising(kept), required)
        if bic >= best_bic - 1e-6:
            return sorted(kept)
        best_bic = bic
        kept = others


class _ClusterMeans:
    def __init__(self, model: NmfModel, profiles: Array, seed: int) -> None:
        from scipy import sparse

        objective = model.objective
        clusters = _clusters(model, seed)
        precisions = 1 / objective.noise[0] / objective.weights[0]
        membership = sparse.csr_array((precisions, clusters, np.arange(len(clusters) + 1)))
        sums, weights = group_sums(model, membership)
        is_seen = weights.any(axis=1)
        self.means = (sums / np.maximum(weights, 1e-300))[is_seen]
        weights = weights[is_seen] / (objective.noise[1] * objective.weights[1])
        self.weights = weights / weights.max()
        self.profiles = profiles / np.maximum(row_lengths(profiles.T), 1e-300)
        self.grams = np.array([(self.profiles.T * row) @ self.profiles for row in self.weights])
        self.cross = (self.weights * self.means) @ self.profiles

    def amounts(self, members: Iterable[int]) -> Array:
        places = np.array(sorted(members))
        cross = self.cross[:, places]
        return nonnegative_qp(np.zeros_like(cross), -cross, self.grams[:, places[:, None], places])

    def residuals(self, members: set[int]) -> Array:
        return np.asarray(self.means - self.amounts(members) @ self.profiles[:, sorted(members)].T)

    def bic(self, members: set[int]) -> float:
        entries = np.count_nonzero(self.weights)
        unknowns = len(self.means) * len(members)
        squares = self.residuals(members) ** 2 + _LEAST_ERROR * self.means**2
        return entries * math.log(np.vdot(self.weights, squares)) + unknowns * math.log(entries)

    def pruned(self, members: set[int], required: set[int]) -> tuple[float, set[int]]:
        """Drop members one at a time while that lowers the BIC. Return it, and those left."""
        bic = self.bic(members)
        while len(members) > 1 and members - required:
            without, dropped = min((self.bic(members - {k}), k) for k in members - required)
            if without >= bic:
                break
            bic = without
            members = members - {dropped}
        return bic, members

    def most_promising(self, members: set[int]) -> set[int]:
        """Return those that would explain the most of what the members leave."""
        roots = np.sqrt(self.weights.mean(axis=0))[:, None]
        whitened = roots * self.profiles
        basis = np.linalg.qr(whitened[:, sorted(members)]).Q
        novel = whitened - basis @ (basis.T @ whitened)
        residuals = np.sqrt(self.weights) * self.residuals(members)
        squared_lengths = row_dots(novel.T, novel.T) + 1e-12 * roots.max() ** 2
        gains = (np.maximum(residuals @ novel, 0) ** 2).sum(axis=0) / squared_lengths
        gains[list(members)] = 0
        return set(np.argsort(-gains)[:_OFFERED].tolist())


def _clusters(model: NmfModel, seed: int) -> Array:
    samples = model.shape[0]
    if samples <= _CLUSTERS:
        return np.arange(samples)
    points = model.objective.rough_svd(_DIRECTIONS, seed, Clock())[0] / model.whitening.samples
    random = np.random.default_rng(seed)
    some = points[random.permutation(samples)[:_SAMPLES_TO_CLUSTER]]
    return nearest(points, k_means(some, _CLUSTERS, random))
