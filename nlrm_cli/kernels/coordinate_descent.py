"""Each row f of a factor minimises a quadratic over f >= 0, by one coordinate after another:

    f_k ← max(f_k - gradient_k / hessian_kk, 0)

Where all rows share one Hessian this is HALS. Source: A. Cichocki and A.-H. Phan, "Fast local
algorithms for large scale nonnegative matrix and tensor factorizations", IEICE Transactions, 2009.
"""

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array


def hals(factor: Array, cross: Array, gram: Array, passes: int = 1) -> Array:
    """Return the factor after so many passes on the quadratics fᵀ gram f / 2 - cross_i · f.

    `factor` and `cross` are (m, rank), and `gram` is (rank, rank). The result has the factor's
    precision.
    """
    m, rank = factor.shape
    dtype = factor.dtype
    factor, gram = (np.ascontiguousarray(array, dtype) for array in (factor, gram))
    if cross.dtype != dtype or cross.strides[1] != dtype.itemsize or not cross.flags.aligned:
        cross = np.array(cross, dtype, order="C")
    if core.vector_bits():
        # By its address, since a product of padded factors has gaps between its rows.
        updated = np.empty_like(factor)
        rows = (cross.ctypes.data, cross.strides[0] // dtype.itemsize)
        core.call("hals", dtype, factor, *rows, m, rank, gram, passes, updated)
        return updated
    diagonal = np.diag(gram)
    inverses = np.divide(1, diagonal, out=np.zeros(rank, dtype), where=diagonal > core.tiny(dtype))
    others = (gram - np.diag(diagonal)) * inverses[:, None]
    columns = factor.T.copy()
    targets = np.ascontiguousarray((cross * inverses).T)
    for _ in range(passes):
        for column, weights, target in zip(columns, others, targets, strict=True):
            np.maximum(target - weights @ columns, 0, out=column)
    return np.ascontiguousarray(columns.T)


def pair_products(factor: Array) -> Array:
    """Return each row's outer product with itself, as an upper triangle.

    A loss's second derivatives times this give the Hessians that `newton` takes.
    """
    first, second = np.triu_indices(factor.shape[1])
    return np.asarray(factor.take(first, axis=1) * factor.take(second, axis=1))


def triangle_places(rank: int) -> Array:
    """Return where an upper triangle keeps each entry of a symmetric matrix."""
    places = np.zeros((rank, rank), int)
    places[np.triu_indices(rank)] = np.arange(rank * (rank + 1) // 2)
    return np.asarray(np.maximum(places, places.T))


def as_squares(triangles: Array, rank: int) -> Array:
    return np.take(triangles, triangle_places(rank), axis=1)


def newton(factor: Array, gradients: Array, hessians: Array, floor: float, passes: int) -> Array:
    """Return the factor after so many passes, where each row has a quadratic of its own.

    `factor` and `gradients` are (m, rank), and `hessians` has an upper triangle in each row. No
    coordinate falls below `floor` times where it began.
    """
    dtype = factor.dtype
    factor = factor.copy(order="C")
    gradients, hessians = (np.ascontiguousarray(array, dtype) for array in (gradients, hessians))
    m, rank = factor.shape
    if core.vector_bits():
        core.call("newton", dtype, factor, gradients, hessians, m, rank, floor, passes)
        return factor
    hessians = as_squares(hessians, rank)
    least = floor * factor
    gradients = gradients.copy()
    diagonal = np.einsum("ikk->ik", hessians)
    inverses = np.divide(
        1, diagonal, out=np.zeros_like(diagonal), where=diagonal > core.tiny(dtype)
    )
    for k in list(range(rank)) * passes:
        wanted = factor[:, k] - gradients[:, k] * inverses[:, k]
        falls_for_ever = (inverses[:, k] == 0) & (gradients[:, k] > 0)
        kept = np.maximum(np.where(falls_for_ever, 0, wanted), least[:, k])
        gradients += (kept - factor[:, k])[:, None] * hessians[:, k]
        factor[:, k] = kept
    return factor
