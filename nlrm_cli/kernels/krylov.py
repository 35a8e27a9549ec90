"""Leading eigenpairs of a positive semidefinite matrix M that is known only through products.

Block Lanczos keeps an orthonormal basis B with M B = B H + R Eᵀ, where H = BᵀM B, and E picks B's
newest block. So an eigenvector y of H gives the estimate B y, whose error is R Eᵀy.

Source: Golub and Van Loan, "Matrix Computations", 4th edition, section 10.3.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.factors import eigh, qr

Operator = Callable[[Array], Array]

# Directions that still lie this far inside the basis after one projection were mostly rounding.
_INSIDE = 0.1


class Ritz(NamedTuple):
    """The best estimates so far, largest first. No value exceeds the true eigenvalue.

    The vectors are formed on demand, which must be before the search takes its next step.
    """

    values: Array
    rotation: Array
    basis: Array  # Bᵀ
    rest: Array  # R

    @property
    def exact(self) -> bool:
        """Whether the search has covered the whole space."""
        return len(self.basis) == len(self.rest)

    def vectors(self) -> Array:
        return np.asarray(self.basis.T @ self.rotation)

    def coupling(self) -> Array:
        """Return the Gram matrix of the errors, M @ vectors - vectors * values."""
        newest = self.rotation[-self.rest.shape[1] :]
        return np.asarray(newest.T @ (self.rest.T @ self.rest) @ newest)


def block_lanczos(apply: Operator, start: Array, most_blocks: int) -> Iterator[Ritz]:
    """Yield better estimates after each product. A full basis restarts from its best two blocks."""
    n, width = start.shape
    store = np.empty((min(max(most_blocks, 3) * width, n), n))
    fresh = qr(start)[0]
    projected = np.zeros((0, 0))
    while True:
        old = len(projected)
        size = len(projected) + fresh.shape[1]
        store[old:size] = fresh.T
        basis = store[:size]
        image = apply(fresh)
        border = basis @ image
        projected = np.block([[projected, border[:old]], [border.T]])
        values, rotation = eigh((projected + projected.T) / 2)
        rest = image - basis.T @ border
        yield Ritz(values[:width], rotation[:, :width], basis, rest)
        if size == n:
            return
        fresh = _new_directions(rest[:, : n - size], basis)
        if size + fresh.shape[1] > len(store):
            store[: 2 * width] = rotation[:, : 2 * width].T @ basis
            projected = np.diag(values[: 2 * width])


def _new_directions(rest: Array, basis: Array) -> Array:
    candidates = qr(rest)[0]
    overlap = basis @ candidates
    if np.linalg.norm(overlap) > _INSIDE:
        return np.asarray(np.linalg.qr(np.hstack([basis.T, candidates]))[0][:, len(basis) :])
    return qr(candidates - basis.T @ overlap)[0]
