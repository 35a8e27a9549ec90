"""Leading eigenpairs of a positive semidefinite matrix that is known only through products."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.kernels.factors import eigh, qr

Operator = Callable[[Array], Array]


class Ritz(NamedTuple):
    """The best estimates so far, largest first. No value exceeds the true eigenvalue."""

    values: Array
    vectors: Array
    errors: Array  # M @ vectors - vectors * values
    exact: bool  # the search has covered the whole space


def block_lanczos(apply: Operator, start: Array, most_blocks: int) -> Iterator[Ritz]:
    """Better estimates after each product. A full basis restarts from its best two blocks."""
    n, width = start.shape
    basis = qr(start)[0]
    images = apply(basis)
    projected = basis.T @ images
    while True:
        values, rotation = eigh((projected + projected.T) / 2)
        vectors = basis @ rotation[:, :width]
        errors = images @ rotation[:, :width] - vectors * values[:width]
        room = n - basis.shape[1]
        yield Ritz(values[:width], vectors, errors, exact=room == 0)
        if room == 0:
            return
        if basis.shape[1] >= most_blocks * width:
            best = rotation[:, : 2 * width]
            basis, images, projected = basis @ best, images @ best, np.diag(values[: 2 * width])
        fresh = _new_directions(errors[:, :room], basis)
        image = apply(fresh)
        border = basis.T @ image
        projected = np.block([[projected, border], [border.T, fresh.T @ image]])
        basis, images = np.hstack([basis, fresh]), np.hstack([images, image])


def _new_directions(candidates: Array, basis: Array) -> Array:
    for _ in range(2):
        candidates = qr(candidates - basis @ (basis.T @ candidates))[0]
    if np.abs(basis.T @ candidates).max() > 1e-12:  # they lay inside the basis: any others will do
        return np.asarray(np.linalg.qr(np.hstack([basis, candidates]))[0][:, basis.shape[1] :])
    return candidates
