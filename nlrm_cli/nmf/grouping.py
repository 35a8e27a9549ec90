"""Sort like samples together, and add them up."""

import numpy as np
from numpy.random import Generator

from nlrm_cli.kernels.arrays import Array, Values, even_slices, is_sparse, row_dots
from nlrm_cli.kernels.blocks import Block, Partial, combine
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.storage.products import times, transposed_times

_CANDIDATES_FOR_A_SEED = 4
_MOST_LLOYD_STEPS = 50


def k_means(points: Array, count: int, random: Generator, tries: int = 1) -> Array:
    """Return the centres of the tightest of so many clusterings, as rows.

    This is not SciPy's, whose import alone takes longer than a whole small fit.
    """

    def inertia(centres: Array) -> float:
        return float(np.square(points - centres[nearest(points, centres)]).sum())

    return min((_lloyd(points, _seeds(points, count, random)) for _ in range(tries)), key=inertia)


def nearest(points: Array, centres: Array) -> Array:
    half_squares = row_dots(centres, centres) / 2
    pieces = (points[rows] for rows in even_slices(len(points), 2**15))
    return np.concatenate([(piece @ centres.T - half_squares).argmax(axis=1) for piece in pieces])


def _seeds(points: Array, count: int, random: Generator) -> Array:
    """Return first centres, by the greedy form of Arthur and Vassilvitskii's k-means++ (2007)."""
    squares = row_dots(points, points)

    def squared_distances(chosen: Array) -> Array:
        expanded = squares - 2 * points[chosen] @ points.T + squares[chosen, None]
        return np.asarray(np.maximum(expanded, 1e-30))

    seeds = random.choice(len(points), 1)
    distances = squared_distances(seeds)[0]
    for _ in range(count - 1):
        candidates = random.choice(
            len(points), _CANDIDATES_FOR_A_SEED, p=distances / distances.sum()
        )
        with_each = np.minimum(squared_distances(candidates), distances)
        best = with_each.sum(axis=1).argmin()
        seeds = np.append(seeds, candidates[best])
        distances = with_each[best]
    return np.asarray(points[seeds])


def _lloyd(points: Array, centres: Array) -> Array:
    groups = nearest(points, centres)
    for _ in range(_MOST_LLOYD_STEPS):
        membership = np.eye(len(centres))[groups]
        sizes = membership.sum(axis=0)[:, None]
        centres = np.where(sizes > 0, membership.T @ points / np.maximum(sizes, 1), centres)
        regrouped = nearest(points, centres)
        if (regrouped == groups).all():
            break
        groups = regrouped
    return centres


def group_sums(model: NmfModel, membership: Values) -> tuple[Array, Array]:
    """Return the weighted sums of the groups' entries, and the sums of those weights.

    `membership` is (samples, groups), dense or sparse. Both sums are (groups, features).
    """
    a = model.objective.a
    if a.holes or a.weighted or is_sparse(membership):
        sums, weights = a.map_lines(model.sample_side, _weighted_sums, (membership,)).totals
        return sums, weights
    multiply = times if model.sample_side else transposed_times
    sums = multiply(a, membership).T
    return sums, np.broadcast_to(membership.sum(axis=0)[:, None], sums.shape)


def _weighted_sums(block: Block, membership: Values) -> Partial:
    def of_piece(rows: slice) -> Partial:
        a, weights = block.tile(rows)
        members = membership[rows].T
        return Partial(totals=(members @ (weights * a), members @ weights))

    return combine(map(of_piece, block.dense_pieces()))
