"""Nonnegative factors to start from, given a matrix X = u @ v.T of low rank."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair, row_dots, row_lengths
from nlrm_cli.kernels.coordinate_descent import hals
from nlrm_cli.kernels.factors import Svd

# A corner is the median of this share of the samples. Fewer follow the noise, and more blur it.
_NEAREST_SHARE = 0.02
_FAINTEST_SHARE = 0.02  # of the samples, whose direction is mostly noise


def starts(x: Svd, rank: int, sample_side: int, seed: int) -> Iterator[FactorPair]:
    """The purest samples; the SVD's halves; and then random ones, without end."""
    samples, features = (x.u, x.v)[:: -1 if sample_side else 1]

    def completed(profiles: Array) -> FactorPair:
        cross = samples @ (x.s[:, None] * (features.T @ profiles))
        # From zero, the amounts of similar profiles settle slowly, and would drag the profiles off.
        gram = profiles.T @ profiles
        amounts = hals(np.maximum(cross @ np.linalg.pinv(gram, 1e-8), 0), cross, gram, passes=10)
        return (profiles, amounts) if sample_side else (amounts, profiles)

    yield completed(np.maximum(features @ purest(samples * x.s, features, rank).T, 0))
    yield without_zeros(nonnegative_halves(x, rank))
    for number in count():
        random = np.random.default_rng([seed, number])
        chosen = samples[random.choice(len(samples), rank, replace=rank > len(samples))] * x.s
        profiles = np.abs(features @ chosen.T) if number % 2 else 1.0
        yield completed(profiles * random.exponential(size=(len(features), rank)))


def purest(points: Array, basis: Array, rank: int) -> Array:
    """The corners of the samples `points @ basis.T`, by smoothed successive projection.

    Source: Nadisic, Gillis and Kervazo, "Smoothed separable nonnegative matrix factorization",
    Linear Algebra and its Applications, 2023.
    """
    sums = points @ basis.sum(axis=0)
    bright = (sums >= np.quantile(sums, _FAINTEST_SHARE)) & (sums > 0)
    points = points[bright] / sums[bright, None] if bright.any() else points
    nearest = max(int(min(_NEAREST_SHARE, 0.5 / rank) * len(points)), 1)
    lengths, taken, corners = row_dots(points, points), np.zeros((0, points.shape[1])), []
    for _ in range(rank):
        farthest = points[np.argmax(lengths)]
        farthest = farthest - taken.T @ (taken @ farthest)
        near = np.argpartition(-(points @ farthest), nearest - 1)[:nearest]
        corners.append(np.median(points[near], axis=0))
        fresh = corners[-1] - taken.T @ (taken @ corners[-1])
        fresh /= np.linalg.norm(fresh) or 1
        taken, lengths = np.vstack([taken, fresh]), lengths - (points @ fresh) ** 2
    return np.array(corners)


def nonnegative_halves(x: Svd, rank: int) -> FactorPair:
    """Of each component, the larger of its positive and its negative half.

    Source: Boutsidis and Gallopoulos, "SVD based initialization", Pattern Recognition, 2008.
    """
    u, v = (side[:, :rank] * np.sqrt(x.s[:rank]) for side in (x.u, x.v))
    sizes = [
        row_lengths(np.maximum(sign * u, 0).T) * row_lengths(np.maximum(sign * v, 0).T)
        for sign in (1, -1)
    ]
    signs, lacking = np.where(sizes[0] >= sizes[1], 1, -1), [(0, 0), (0, rank - u.shape[1])]
    return np.pad(np.maximum(u * signs, 0), lacking), np.pad(np.maximum(v * signs, 0), lacking)


def without_zeros(factors: FactorPair, share: float = 0.1) -> FactorPair:
    u, v = (np.where(side > 0, side, share * side.mean()) for side in factors)
    return u, v
