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
    """Stack each sample's coordinates c, whose weighted squared error plus cᵀ ridge c is least.

    The block's rows are the samples, `v` is (features, rank), and `ridge` is (rank, rank).
    """
    coordinates = np.empty((block.shape[0], v.shape[1]))
    shared = _Metric(v, v.T @ v + ridge)
    for rows in block.dense_pieces():
        samples, weights = block.tile(rows)
        solved = (samples * weights) @ v
        even = (weights == 1).all(axis=1)
        solved[even] = shared.closest(solved[even])
        for index in np.flatnonzero(~even):
            gram = (v.T * weights[index]) @ v + ridge
            gram += _RIDGE * weights[index].max(initial=1e-200) * (v.T @ v)
            solved[index] = _Metric(v, gram).closest(solved[index, None])
        coordinates[rows] = solved
    return Partial((coordinates,))


def lifted(coordinates: Array, v: Array, inside: Array) -> Array:
    """Move along `inside`, where V c is positive, until each product is nonnegative as computed."""
    normals = v[(v @ inside > 0) & v.any(axis=1)]
    if not normals.size:
        return np.zeros_like(coordinates)
    normals /= row_lengths(normals)[:, None]
    margins = 2 * rounding_margin(v.shape[1]) * row_lengths(coordinates)
    left = np.column_stack([coordinates, -margins])
    right = np.column_stack([normals, np.ones(len(normals))]) / (normals @ inside)[:, None]
    shortfall = np.maximum(-row_minima(left, right).stacked[0], 0)
    return np.asarray(coordinates + np.outer(shortfall, inside))


class _Metric:
    """In z = R c, where RᵀR is the Gram matrix, distance is Euclidean."""

    def __init__(self, v: Array, gram: Array) -> None:
        self.back = np.linalg.inv(np.linalg.cholesky(gram))
        self.constraints = v @ self.back.T
        self.constraints /= np.maximum(row_lengths(self.constraints), 1e-300)[:, None]

    def closest(self, products: Array) -> Array:
        points = products @ self.back.T
        outside = (points @ self.constraints.T).min(axis=1) < -_SLACK * row_lengths(points)
        for index in np.flatnonzero(outside):
            points[index] = _project(points[index], self.constraints)
        return np.asarray(points @ self.back)


def _project(point: Array, constraints: Array) -> Array:
    """Return the nearest point of the cone.

    The dual is solved on the violated constraints alone.
    """
    from scipy.optimize import nnls

    size = float(np.linalg.norm(point))
    is_active = np.zeros(len(constraints), bool)
    projected = point
    while size:
        clearance = np.where(is_active, np.inf, constraints @ projected)
        crossed = np.flatnonzero(clearance < -_SLACK * size)
        if not len(crossed):
            break
        is_active[crossed[np.argsort(clearance[crossed])[: 4 * len(point)]]] = True
        normals = constraints[is_active].T
        weights = nnls(normals, -point / size, maxiter=100 * sum(normals.shape))[0]
        projected = point + size * (normals @ weights)
    return projected if np.linalg.norm(projected) > _SLACK * size else np.zeros_like(point)
