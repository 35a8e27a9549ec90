"""Small dense algebra on the factors."""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import EPSILON, Array, FactorPair, row_lengths

# Cholesky squares the condition number. Below this pivot, even two rounds lose orthogonality.
_LEAST_PIVOT = 1e-5


class Svd(NamedTuple):
    """X = (u * s) @ v.T"""

    u: Array
    s: Array
    v: Array

    @property
    def pair(self) -> FactorPair:
        """The two factors whose product u @ v.T is X."""
        return self.u * self.s, self.v


def svd(a: Array) -> Svd:
    try:
        u, s, vt = np.linalg.svd(a, full_matrices=False)
    except np.linalg.LinAlgError:  # the quick driver fails to converge on rare matrices
        import scipy.linalg

        u, s, vt = scipy.linalg.svd(a, full_matrices=False, lapack_driver="gesvd")
    return Svd(u, s, vt.T)


def as_svd(u: Array, v: Array) -> Svd:
    """Return the SVD of u @ v.T, without the components that are only rounding error."""
    qu, ru = qr(u)
    qv, rv = qr(v)
    p, s, q = svd(ru @ rv.T) if u.shape[1] else (ru, np.zeros(0), rv)
    real = s > 4 * EPSILON * s.max(initial=0)
    return Svd(qu @ p[:, real], s[real], qv @ q[:, real])


def qr(a: Array) -> tuple[Array, Array]:
    """Return Q and R of a = Q R, by Cholesky QR where that is accurate.

    It only multiplies from the right, which is fast, and lets small rows keep their digits.
    """
    q = a.astype(float, copy=False)
    r = np.eye(a.shape[1])
    for _ in range(2):
        gram = q.T @ q
        upper, inverse, pivot = cholesky(gram, len(gram))
        growth = np.abs(inverse * np.sqrt(np.diag(gram))[:, None]).max(initial=0)
        if not (pivot and growth <= 1 / _LEAST_PIVOT):
            return _householder(a)
        q = q @ inverse
        r = upper @ r
        if growth < 2:  # nearly orthogonal from the start, so one round lost nothing
            break
    return q, r


def _householder(a: Array) -> tuple[Array, Array]:
    q, r = np.linalg.qr(a)
    return q, r


def inverse(gram: Array) -> Array:
    """Return a Gram matrix's inverse.

    It is accurate for columns of any size, and finite when they are dependent.
    """
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1
    scales = np.outer(lengths, lengths)
    return np.asarray(np.linalg.inv(gram / scales + 1e-13 * np.eye(len(gram))) / scales)


def complete(basis: Array, rank: int) -> Array:
    """Add orthonormal columns up to `rank`, taken from the axes that the basis covers least."""
    m, have = basis.shape
    if have == rank:
        return basis
    # Any `rank` axes span at least `rank - have` directions at right angles to the basis.
    axes = np.argsort(row_lengths(basis), kind="stable")[:rank]
    directions = np.linalg.qr(basis[axes], mode="complete")[0][:, have:]
    added = np.zeros((m, rank - have))
    added[axes] = directions
    return np.hstack([basis, added])


def cholesky(gram: Array, rank: int) -> tuple[Array, Array, float]:
    """Return R with RᵀR = gram, its inverse, and its least pivot if the diagonal were ones.

    Only the first `rank` rows and columns count. A pivot of zero means that it failed.
    """
    upper, inverse = np.zeros((2, *gram.shape), gram.dtype)
    if core.vector_bits():
        least = np.zeros(1)
        core.call("cholesky", gram.dtype, gram, rank, len(gram), upper, inverse, least)
        return upper, inverse, float(least[0])
    lengths = np.sqrt(np.diag(gram)[:rank])
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            of_cosines = np.linalg.cholesky(gram[:rank, :rank] / lengths / lengths[:, None]).T
        inverse[:rank, :rank] = np.linalg.inv(of_cosines) / lengths[:, None]
    except np.linalg.LinAlgError:
        return upper, inverse, 0.0
    upper[:rank, :rank] = of_cosines * lengths
    return upper, inverse, float(np.nan_to_num(np.diag(of_cosines).min(initial=1)))


def padded_dots(x: Array, y: Array) -> tuple[Array, float]:
    """Return the dot product of each row of two `padded` factors, and their total in float64."""
    dots = np.empty(len(x), x.dtype)
    total = np.zeros(1)
    core.call("row_dots", x.dtype, x, y, *x.shape, dots, total)
    return dots, float(total[0])


def eigh(symmetric: Array) -> tuple[Array, Array]:
    """Return a positive semidefinite matrix's eigenvalues, largest first, and their vectors."""
    try:
        values, vectors = np.linalg.eigh(symmetric)
    except np.linalg.LinAlgError:
        _, values, vectors = svd(symmetric)
        return values, vectors
    return values[::-1], np.ascontiguousarray(vectors[:, ::-1])


def eigenvalues(symmetric: Array) -> Array:
    try:
        return np.asarray(np.linalg.eigvalsh(symmetric)[::-1])
    except np.linalg.LinAlgError:
        return svd(symmetric).s


def balanced(u: Array, v: Array) -> tuple[Array, Array]:
    """Return factors of the same product that share each component's size, with no empty ones."""
    sizes_u = row_lengths(u.T)
    sizes_v = row_lengths(v.T)
    live = (sizes_u > 0) & (sizes_v > 0)
    ratio = np.sqrt(sizes_v[live] / sizes_u[live])
    return (u * ratio, v / ratio) if live.all() else (u[:, live] * ratio, v[:, live] / ratio)


def refilled(factor: Array, share: float = 1e-7) -> Array:
    """Fill any column of zeros with a trace, in place, and return the factor.

    Such a column would leave its partner in the other factor nothing to learn from.
    """
    sums = np.ones(len(factor), factor.dtype) @ factor
    if not sums.all():
        factor[:, sums == 0] = share * (factor.max() or 1)
    return factor


def extrapolated(now: Array, before: Array, momentum: float) -> Array:
    result: Array = now - before
    result *= momentum
    result += now
    return result


def extrapolate_with_floor(now: Array, before: Array, momentum: float, floor: float) -> Array:
    """Return now + momentum * (now - before), but no less than `floor` times `now`."""
    if not core.vector_bits():
        return np.asarray(np.maximum(extrapolated(now, before, momentum), floor * now))
    now, before = (np.ascontiguousarray(x, now.dtype) for x in (now, before))
    result = np.empty_like(now)
    core.call("extrapolate", now.dtype, now, before, now.size, momentum, floor, result)
    return result
