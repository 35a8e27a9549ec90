"""Seeded matrices, and ways to look at an answer that do not trust its report."""

import numpy as np
from scipy import sparse, special

from nlrm_cli import read_matrix
from support.command import SAMPLES


def rng(*seed):
    return np.random.default_rng(seed or 0)


def planted(m, n, rank, seed=0):
    random = rng(seed, m, n, rank)
    return random.random((m, rank)) @ random.random((rank, n))


def counts(m=60, n=40, seed=0):
    """About half zeros, so that the truncated SVD goes well below zero."""
    random = rng(seed, m, n)
    return random.poisson(random.gamma(0.4, 1, (m, 8)) @ random.gamma(0.4, 1, (8, n))).astype(float)


def digits():
    return np.load(SAMPLES / "digits.npy")


def as_array(a):
    a = a.load() if hasattr(a, "load") else a
    return np.asarray(a.toarray() if sparse.issparse(a) else a, dtype=float)


def values_in(path, **options):
    return as_array(read_matrix(path, **options).data)


def product(result):
    return result.W @ result.H if hasattr(result, "W") else (result.U * result.s) @ result.Vt


def distance(a, x):
    """Relative, over the observed entries, at any scale."""
    a = as_array(a)
    scale = np.nanmax(np.abs(a)) or 1
    return np.sqrt(np.nansum(((a - x) / scale) ** 2) / (np.nansum((a / scale) ** 2) or 1))


def svd_distance(a, rank):
    s = np.linalg.svd(as_array(a) / (np.abs(as_array(a)).max() or 1), compute_uv=False)
    return np.linalg.norm(s[rank:]) / (np.linalg.norm(s) or 1)


def assert_promises(a, result, rank):
    """Returns the true relative residual."""
    m, n = a.shape
    x = product(result)
    assert (result.U.shape, result.s.shape, result.Vt.shape) == ((m, rank), (rank,), (rank, n))
    assert x.min() >= 0
    assert result.min_entry >= 0
    assert (np.diff(result.s) <= 0).all() and result.s[-1] >= 0
    for factor in result.U, result.Vt.T:
        np.testing.assert_allclose(factor.T @ factor, np.eye(rank), atol=1e-7)
    residual = distance(a, x)
    np.testing.assert_allclose(result.relative_residual, residual, rtol=1e-7, atol=5e-15)
    assert (result.lower_bound or 0) <= residual + 1e-15
    return residual


def with_holes(a, share, seed=0):
    return np.where(rng(seed).random(a.shape) < share, np.nan, a)


def loss_of(a, x, loss="frobenius", weights=1.0):
    """As a report gives it, over the observed entries."""
    a = as_array(a)
    terms = special.kl_div(a, x) if loss == "kl" else np.abs(a - x) ** (1 if loss == "l1" else 2)
    return float(np.nansum(weights * terms))


def assert_model_promises(a, result, loss="frobenius", weights=1.0):
    """Returns the true loss."""
    assert_promises(a, result, result.rank)
    value = loss_of(a, product(result), loss, weights)
    reported = result.report["loss"]
    assert np.isfinite(value) and reported["name"] == loss
    np.testing.assert_allclose(reported["value"], value, rtol=1e-6)
    assert (reported["lower_bound"] or 0) <= value * (1 + 1e-12)
    return value
