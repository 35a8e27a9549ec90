"""The few members of a library that all samples together need.

One pixel's noise hides which of many like spectra it holds. So like samples are averaged first, and
members are dropped and added by Schwarz's criterion on those averages.
"""

import math
from collections.abc import Iterable

import numpy as np

from nlrm_cli.kernels.arrays import Array, row_dots, row_lengths
from nlrm_cli.kernels.nnls import nonnegative_qp
from nlrm_cli.model.objective import Objective
from nlrm_cli.solver.mixing.grouping import group_sums, k_means, nearest
from nlrm_cli.storage.svd import truncated_svd

# Fewer groups blur the materials together, and more leave each its noise.
_GROUPS, _DIRECTIONS = 40, 12
_SAMPLES_FOR_GROUPING = 20_000
_MOST_AT_FIRST, _OFFERED = 40, 5
_LEAST_ERROR = 1e-13  # of the squares, under which it is rounding


def common_subset(objective: Objective, profiles: Array, optional: Array, seed: int) -> Array:
    """The places of the profiles to keep. The samples are the rows."""
    averages = _Averages(objective, profiles, seed)
    always = set(np.flatnonzero(~optional).tolist())
    use = averages.fitted(range(len(optional)))[0].sum(axis=0)
    first = {
        int(k)
        for k in np.argsort(-use)[: min(_MOST_AT_FIRST, max(len(profiles) // 2, 1))]
        if use[k] > 0
    }
    best, kept = averages.pruned(always | first or {0}, always)
    while True:
        score, more = averages.pruned(kept | averages.offered(kept), always)
        if score >= best - 1e-6:
            return np.array(sorted(kept))
        best, kept = score, more


class _Averages:
    def __init__(self, objective: Objective, profiles: Array, seed: int) -> None:
        from scipy import sparse

        groups = _groups(objective, seed)
        members = sparse.csr_array(
            (1 / objective.noise[0] / objective.weights[0], groups, np.arange(len(groups) + 1))
        )
        sums, weights = group_sums(objective.a, 0, members)
        seen, noise = weights.any(axis=1), objective.noise[1] * objective.weights[1]
        self.a = (sums / np.maximum(weights, 1e-300))[seen]
        self.weights = weights[seen] / noise / (weights / noise).max()
        self.profiles = profiles / np.maximum(row_lengths(profiles.T), 1e-300)
        self.grams = np.array([(self.profiles.T * own) @ self.profiles for own in self.weights])
        self.cross = (self.weights * self.a) @ self.profiles

    def fitted(self, members: Iterable[int]) -> tuple[Array, Array]:
        """The amounts, and what they leave."""
        own = np.array(sorted(members))
        cross = self.cross[:, own]
        found = nonnegative_qp(0 * cross, -cross, self.grams[:, own[:, None], own])
        return found, self.a - found @ self.profiles[:, own].T

    def score(self, members: set[int]) -> float:
        count, squares = (
            np.count_nonzero(self.weights),
            self.fitted(members)[1] ** 2 + _LEAST_ERROR * self.a**2,
        )
        return count * math.log(np.vdot(self.weights, squares)) + len(self.a) * len(
            members
        ) * math.log(count)

    def pruned(self, members: set[int], always: set[int]) -> tuple[float, set[int]]:
        now = self.score(members)
        while len(members) > 1 and members - always:
            score, dropped = min((self.score(members - {k}), k) for k in members - always)
            if score >= now:
                break
            now, members = score, members - {dropped}
        return now, members

    def offered(self, members: set[int]) -> set[int]:
        """Those that would explain the most of what the members leave."""
        roots = np.sqrt(self.weights.mean(axis=0))[:, None]
        basis, even = (
            np.linalg.qr(roots * self.profiles[:, sorted(members)])[0],
            roots * self.profiles,
        )
        fresh = even - basis @ (basis.T @ even)
        left = np.sqrt(self.weights) * self.fitted(members)[1]
        gains = (np.maximum(left @ fresh, 0) ** 2).sum(axis=0) / (
            row_dots(fresh.T, fresh.T) + 1e-12 * roots.max() ** 2
        )
        gains[list(members)] = 0
        return set(np.argsort(-gains)[:_OFFERED].tolist())


def _groups(objective: Objective, seed: int) -> Array:
    if (m := objective.a.shape[0]) <= _GROUPS:
        return np.arange(m)
    points = truncated_svd(
        objective.surrogate(), min(_DIRECTIONS, *objective.a.shape), 1e-2, seed
    ).u
    random = np.random.default_rng(seed)
    return nearest(
        points, k_means(points[random.permutation(m)[:_SAMPLES_FOR_GROUPING]], _GROUPS, random)
    )
