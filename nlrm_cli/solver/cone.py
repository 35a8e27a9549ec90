"""For fixed components V, the coordinates c closest to a sample for which V c >= 0."""

import numpy as np

from nlrm_cli.arrays import Array, row_lengths
from nlrm_cli.solver.repair import rounding_margin

# Violations below this share of a sample's size are left to the final lift.
_SLACK = 1e-12
# Makes a sample with fewer observations than components get the smallest coordinates that fit.
_RIDGE = 1e-10


class Cone:
    def __init__(self, v: Array, inside: Array) -> None:
        """`v` has orthonormal columns, and `v @ inside` is positive wherever `v` is not zero."""
        self.v, self.inside = v, inside
        lengths = row_lengths(v)
        live = (lengths > 0) & (v @ inside > 0)
        self.walls = v[live] / lengths[live, None]

    def closest(self, samples: Array) -> Array:
        """Each row of `samples` is one sample, with NaN where it was not observed."""
        holes = np.isnan(samples)
        coordinates = np.where(holes, 0, samples) @ self.v
        if not self.walls.size:
            return np.zeros_like(coordinates)
        for index in np.flatnonzero(holes.any(axis=1)):
            seen = self.v[~holes[index]]
            # In z = Rc, with RᵀR the Gram matrix of what is seen, distance is Euclidean again.
            inverse = np.linalg.inv(
                np.linalg.cholesky(seen.T @ seen + _RIDGE * np.eye(seen.shape[1]))
            )
            walls = self.walls @ inverse.T
            walls /= row_lengths(walls)[:, None]
            coordinates[index] = inverse.T @ _project(inverse @ coordinates[index], walls)
        outside = (coordinates @ self.walls.T).min(axis=1) < -_SLACK * row_lengths(coordinates)
        for index in np.flatnonzero(outside):
            coordinates[index] = _project(coordinates[index], self.walls)
        return self._lifted(coordinates)

    def _lifted(self, coordinates: Array) -> Array:
        """Clear what rounding leaves, so that the product is nonnegative as computed."""
        margins = 2 * rounding_margin(self.v.shape[1]) * row_lengths(coordinates)
        shortfall = (margins[:, None] - coordinates @ self.walls.T) / (self.walls @ self.inside)
        return np.asarray(coordinates + np.outer(np.maximum(shortfall.max(axis=1), 0), self.inside))


def _project(point: Array, walls: Array) -> Array:
    """The dual is a nonnegative least-squares problem, solved on the walls that are crossed."""
    from scipy.optimize import nnls

    size = float(np.linalg.norm(point))
    chosen, projected = np.zeros(len(walls), bool), point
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
