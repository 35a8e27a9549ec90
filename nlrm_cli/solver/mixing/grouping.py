"""Sort like samples together, and average them."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, Values, even_slices, is_sparse, row_dots
from nlrm_cli.kernels.blocks import Block, Partial, combine
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.products import times, transposed_times


def k_means(points: Array, count: int, random: np.random.Generator, tries: int = 1) -> Array:
    """The centres, from starts as in Arthur and Vassilvitskii, "k-means++", SODA 2007."""
    best, least, squares = points[:count], np.inf, row_dots(points, points)
    for _ in range(tries):
        centres, distances = points[:0], np.ones(len(points))
        for k in range(count):
            offered = points[
                random.choice(len(points), 4 if k else 1, p=distances / distances.sum())
            ]
            each = np.maximum(
                squares - 2 * offered @ points.T + row_dots(offered, offered)[:, None], 1e-30
            )
            each = np.minimum(each, distances) if k else each
            centres, distances = (
                np.vstack([centres, offered[each.sum(axis=1).argmin()]]),
                each[each.sum(axis=1).argmin()],
            )
        groups = np.full(len(points), -1)
        for _ in range(50):
            if (groups == (groups := nearest(points, centres))).all():
                break
            members = np.eye(count)[groups]
            sizes = members.sum(axis=0)[:, None]
            centres = np.where(sizes > 0, members.T @ points / np.maximum(sizes, 1), centres)
        if (spread := float(np.square(points - centres[groups]).sum())) < least:
            best, least = centres, spread
    return best


def nearest(points: Array, centres: Array) -> Array:
    pieces = (points[rows] for rows in even_slices(len(points), 2**15))
    return np.concatenate(
        [(piece @ centres.T - row_dots(centres, centres) / 2).argmax(axis=1) for piece in pieces]
    )


def group_sums(a: Matrix, side: int, members: Values) -> tuple[Array, Array]:
    """For each column of `members` and each feature: the weighted sum of those samples' entries,
    and the sum of their weights."""
    if a.holes or a.weighted or is_sparse(members):
        sums, weights = a.map_lines(side, _weighted_sums, (members,)).totals
        return sums, weights
    sums = (times if side else transposed_times)(a, members).T
    return sums, np.broadcast_to(members.sum(axis=0)[:, None], sums.shape)


def _weighted_sums(block: Block, members: Values) -> Partial:
    def of(rows: slice) -> Partial:
        a, weights = block.tile(rows)
        return Partial(totals=(members[rows].T @ (weights * a), members[rows].T @ weights))

    return combine(map(of, block.dense_pieces()))
