"""The purest samples as profiles, by the smoothed successive projection algorithm.

Source: Nadisic, Gillis and Kervazo, "Smoothed separable nonnegative matrix factorization", Linear
Algebra and its Applications, 2023.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from nlrm_cli.kernels.arrays import Array, row_dots
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.initializers.completion import with_amounts
from nlrm_cli.nmf.model import NmfModel

# A vertex is the median of this share of the samples. Fewer follow the noise, and more blur it.
_NEAREST_SHARE = 0.02
# So many of the samples are left out as the faintest, since their direction is mostly noise.
_FAINTEST_SHARE = 0.02


def spa(model: NmfModel, random: Generator) -> Iterator[Factors]:
    assert model.stand_in
    u, s, v = model.stand_in
    points = u * s
    totals = points @ v.sum(axis=0)
    is_bright = (totals >= np.quantile(totals, _FAINTEST_SHARE)) & (totals > 0)
    if is_bright.any():
        points = points[is_bright] / totals[is_bright, None]
    whitened = np.maximum(v @ successive_projection(points, model.rank).T, 0)
    yield with_amounts(model, whitened * model.whitening.features)


def successive_projection(points: Array, count: int) -> Array:
    """Return so many vertices of the points' hull as rows, each the farthest from those before."""
    neighbours = max(int(min(_NEAREST_SHARE, 0.5 / count) * len(points)), 1)
    basis = np.zeros((0, points.shape[1]))  # of the vertices so far, orthonormal
    distances = row_dots(points, points)  # squared, from the span of that basis
    vertices = []
    for _ in range(count):
        farthest = points[np.argmax(distances)]
        outwards = farthest - basis.T @ (basis @ farthest)
        outermost = np.argpartition(-(points @ outwards), neighbours - 1)[:neighbours]
        vertex = np.median(points[outermost], axis=0)
        vertices.append(vertex)
        direction = vertex - basis.T @ (basis @ vertex)
        direction /= np.linalg.norm(direction) or 1
        basis = np.vstack([basis, direction])
        distances = distances - (points @ direction) ** 2
    return np.array(vertices)
