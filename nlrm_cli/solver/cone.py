"""For fixed components V, the coordinates c closest to a sample for which V c >= 0.

This is a projection onto a cone. Its dual is a nonnegative least-squares problem, as in Lawson and
Hanson, "Solving Least Squares Problems", chapter 23.
"""

import numpy as np

from nlrm_cli.kernels.arrays import Array, row_lengths
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.kernels.signs import row_minima
from nlrm_cli.solver.lift import rounding_margin

# Violations below this share of a sample's size are left to the final lift.
_SLACK = 1e-12
# Makes a sample with fewer observations than components get the smallest coordinates that fit.
_RIDGE = 1e-10


def closest(block: Block, v: Array, ridge: Array) -> Partial:
    """Each row of the block is a sample, whose weighted squared error plus cᵀ ridge c is least."""
    coordinates = np.empty((block.shape[0], v.shape[1]))
    shared = _Metric(v, v.T @ v + ridge)
    for rows in block.dense_pieces():
        samples, weights = block.tile(rows)
        found = (samples * weights) @ v
        even = (weights == 1).all(axis=1)
        found[even] = shared.closest(found[even])
        for index in np.flatnonzero(~even):
            gram = (v.T * weights[index]) @ v + ridge
            gram += _RIDGE * weights[index].max(initial=1e-200) * (v.T @ v)
            found[index] = _Metric(v, gram).closest(found[index, None])
        coordinates[rows] = found
    return Partial((coordinates,))


def lifted(coordinates: Array, v: Array, inside: Array) -> Array:
    """Move along `inside`, where V c is positive, until each product is nonnegative as computed."""
    walls = v[(v @ inside > 0) & v.any(axis=1)]
    if not walls.size:
        return np.zeros_like(coordinates)
    walls /= row_lengths(walls)[:, None]
    margins = 2 * rounding_margin(v.shape[1]) * row_lengths(coordinates)
    left = np.column_stack([coordinates, -margins])
    right = np.column_stack([walls, np.ones(len(walls))]) / (walls @ inside)[:, None]
    shortfall = np.maximum(-row_minima(left, right).stacked[0], 0)
    return np.asarray(coordinates + np.outer(shortfall, inside))


class _Metric:
    """In z = R c, where RᵀR is the Gram matrix, distance is Euclidean."""

    def __init__(self, v: Array, gram: Array) -> None:
        self.back = np.linalg.inv(np.linalg.cholesky(gram))
        self.walls = v @ self.back.T
        self.walls /= np.maximum(row_lengths(self.walls), 1e-300)[:, None]

    def closest(self, products: Array) -> Array:
        points = products @ self.back.T
        outside = (points @ self.walls.T).min(axis=1) < -_SLACK * row_lengths(points)
        for index in np.flatnonzero(outside):
            points[index] = _project(points[index], self.walls)
        return np.asarray(points @ self.back)


def _project(point: Array, walls: Array) -> Array:
    """The dual is solved on the walls that are crossed, until none is."""
    from scipy.optimize import nnls

    size = float(np.linalg.norm(point))
    chosen = np.zeros(len(walls), bool)
    projected = point
    while size:
        clearance = np.where(chosen, np.inf, walls @ projected)
        crossed = np.flatnonzero(clearance < -_SLACK * size)
        if not len(crossed):
            break
        chosen[crossed[np.argsort(clearance[crossed])[: 4 * len(point)]]] = True
        normals = walls[chosen].T
        weights = nnls(normals, -point / size, maxiter=100 * sum(normals.shape))[0]
        projected = point + size * (normals @ weights)
    return projected if np.linalg.norm(projected) > _SLACK * size else np.zeros_like(point)
