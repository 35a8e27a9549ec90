"""Starts beside known profiles, from a pool of parts that were found without them.

Each known profile takes the part of the pool that is most like it, which fills in its blanks. The
learned profiles start as the parts that are left.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from nlrm_cli.kernels.arrays import Array, row_lengths
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.initializers.completion import with_amounts
from nlrm_cli.nmf.model import NmfModel

# The pool has a part for each known one, up to so many. More cost time, and few of a large
# catalogue are in the data.
_MOST_TO_MATCH = 12


@dataclass(frozen=True)
class BesideKnown:
    # Yields profiles for so many shared parts of the model's data, with nothing known of them.
    pools: Callable[[NmfModel, int, Generator], Iterator[Array]]

    def __call__(self, model: NmfModel, random: Generator) -> Iterator[Factors]:
        given = model.given_profiles
        mean = model.expected.features[:, None]
        profiles = np.where(np.isnan(given), mean, given)
        shared = given[:, : model.rank - model.layout.batch_count]
        if not np.isnan(shared).any():
            yield with_amounts(model, profiles)
            return
        is_learned = np.isnan(shared).all(axis=0)
        learned = np.flatnonzero(is_learned)
        known = np.flatnonzero(~is_learned)
        size = min(len(learned) + min(len(known), _MOST_TO_MATCH), *model.shape)
        for pool in self.pools(model, size, random):
            pool = np.hstack([pool, np.tile(mean, max(len(learned) - size, 0))]) + 1e-9 * mean
            donors, rest = _matched(model, given[:, known], pool, len(learned))
            profiles = profiles.copy()
            profiles[:, known] = _filled(model, given[:, known], donors)
            profiles[:, learned] = rest
            yield with_amounts(model, profiles)


def _matched(model: NmfModel, known: Array, pool: Array, left_over: int) -> tuple[Array, Array]:
    """Return a donor from the pool for each known profile, closest pairs first, and the rest.

    A profile that the pool has no part to spare for gets the mean sample.
    """
    similarity = _similarity(model, known, pool)
    donors = np.tile(model.expected.features[:, None], known.shape[1])
    is_left = np.ones(pool.shape[1], bool)
    for _ in range(pool.shape[1] - left_over):
        k, j = np.unravel_index(similarity.argmax(), similarity.shape)
        donors[:, k] = pool[:, j]
        is_left[j] = False
        similarity[k, :] = similarity[:, j] = -1
    return donors, pool[:, is_left]


def _similarity(model: NmfModel, known: Array, pool: Array) -> Array:
    """Return the cosine of each known profile with each of the pool, on its given entries.

    For a profile of only zeros and blanks, it is how little of the other lies at its zeros.
    """
    given = np.nan_to_num(known) / model.whitening.features
    others = pool / model.whitening.features
    others /= row_lengths(others.T)
    lengths_on_given = np.sqrt(~np.isnan(known).T @ others**2)
    lengths = row_lengths(given.T)[:, None] * lengths_on_given
    cosines = given.T @ others / np.maximum(lengths, 1e-300)
    return np.where(given.any(axis=0)[:, None], cosines, 1 - lengths_on_given)


def _filled(model: NmfModel, known: Array, donors: Array) -> Array:
    """Return the known profiles with their blanks from the donors, at a matching size."""
    is_given = ~np.isnan(known)
    known_sums = np.nansum(known / model.whitening.features, axis=0)
    donor_sums = (donors / model.whitening.features * is_given).sum(axis=0)
    scales = np.where(known_sums > 0, known_sums / (donor_sums + 1e-300), 1)
    return np.where(is_given, known, donors * scales)
