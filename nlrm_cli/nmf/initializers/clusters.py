"""With batches, each sample starts in the part of its cluster.

The clusters are found with each batch's mean taken out. From any other start the shared parts
follow the batches, before the batches' own parts can.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from nlrm_cli.kernels.arrays import Array, fractions_of, row_lengths
from nlrm_cli.kernels.factors import svd
from nlrm_cli.nmf.factors import PROFILES, Factors
from nlrm_cli.nmf.grouping import k_means, nearest
from nlrm_cli.nmf.initializers.completion import LEAST_SHARE
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.products import times, transposed_times
from nlrm_cli.storage.svd import SPARE

# The shares of a sample that its batch's part starts with, and that each other cluster's does,
# beside 1 for its own cluster. From less, the shared parts take up the batches.
_BATCH_SHARE = 0.3
_OTHER_SHARE = 0.03
_POWER_STEPS = 5
_CLUSTERINGS_FOR_A_START = 4


def clusters(model: NmfModel, random: Generator) -> Iterator[Factors]:
    a = model.objective.surrogate()
    shared = model.rank - model.layout.batch_count
    points = _centred_directions(model, a, shared, random)
    while True:
        centres = k_means(points, shared, random, _CLUSTERINGS_FOR_A_START)
        membership = np.eye(shared)[nearest(points, centres)]
        of_batch = np.full(len(points), _BATCH_SHARE)
        shares = np.column_stack([fractions_of(membership + _OTHER_SHARE), of_batch])
        amounts = shares * model.expected.samples[:, None] / (1 + _BATCH_SHARE)
        yield Factors(amounts, _profiles_for(model, a, amounts))


def _centred_directions(model: NmfModel, a: Matrix, count: int, random: Generator) -> Array:
    """Return each sample's leading principal components within its batch, at length 1."""
    depths = model.layout.unpack(model.expected.samples[:, None] / model.whitening.samples)
    depths /= np.maximum(row_lengths(depths.T), 1e-300)

    def centred_times(v: Array) -> Array:
        product = times(a, v)
        return np.asarray(product - depths @ (depths.T @ product))

    v = random.standard_normal((a.shape[1], min(count + SPARE, *a.shape)))
    for _ in range(_POWER_STEPS):
        v = np.linalg.qr(transposed_times(a, centred_times(v))).Q
    u, s, _ = svd(centred_times(v))
    points = (u * s)[:, :count]
    return np.asarray(points / np.maximum(row_lengths(points), 1e-300)[:, None])


def _profiles_for(model: NmfModel, a: Matrix, amounts: Array) -> Array:
    """Return profiles that suit these amounts.

    A descent begins with the amounts, which would forget their clusters beside even profiles.
    """
    even = np.tile(model.expected.features[:, None], model.rank)
    whitened = Factors(amounts, even).over(model.whitening)
    quadratic = model.layout.least_squares(a, 0, whitened, PROFILES, np.float64)
    profiles = quadratic.descend(whitened.profiles) * model.whitening.features
    return np.asarray(profiles + LEAST_SHARE * even)
