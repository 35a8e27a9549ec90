"""Small dense algebra on the factors."""

from typing import NamedTuple

import numpy as np

from nlrm_cli.arrays import EPSILON, Array, row_lengths

# Cholesky squares the condition number. Below this pivot, even two rounds lose orthogonality.
_LEAST_PIVOT = 1e-5


class Svd(NamedTuple):
    """X = (u * s) @ v.T"""

    u: Array
    s: Array
    v: Array


def svd(a: Array) -> Svd:
    try:
        u, s, vt = np.linalg.svd(a, full_matrices=False)
    except np.linalg.LinAlgError:  # the quick driver fails to converge on rare matrices
        import scipy.linalg

        u, s, vt = scipy.linalg.svd(a, full_matrices=False, lapack_driver="gesvd")
    return Svd(u, s, vt.T)


def as_svd(u: Array, v: Array) -> Svd:
    """The SVD of u @ v.T, without the components that are only rounding error."""
    (qu, ru), (qv, rv) = qr(u), qr(v)
    p, s, q = svd(ru @ rv.T)
    real = s > 4 * EPSILON * s.max(initial=0)
    return Svd(qu @ p[:, real], s[real], qv @ q[:, real])


def qr(a: Array) -> tuple[Array, Array]:
    """By right-multiplications where it can: they are fast, and small rows keep their digits."""
    q, r = a, np.eye(a.shape[1])
    for _ in range(2):
        gram = q.T @ q
        lengths = np.sqrt(np.diag(gram))
        if not lengths.all():
            return _householder(a)
        try:
            factor = np.linalg.cholesky(gram / np.outer(lengths, lengths)).T
        except np.linalg.LinAlgError:
            return _householder(a)
        inverse = np.linalg.inv(factor)
        growth = np.abs(inverse).max(initial=0)
        if growth > 1 / _LEAST_PIVOT:
            return _householder(a)
        q, r = q @ (inverse / lengths[:, None]), (factor * lengths) @ r
        if growth < 2:  # nearly orthogonal from the start, so one round lost nothing
            break
    return q, r


def _householder(a: Array) -> tuple[Array, Array]:
    q, r = np.linalg.qr(a)
    return q, r


def inverse(gram: Array) -> Array:
    """Accurate for the Gram matrix of columns of any size, and finite when they are dependent."""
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
