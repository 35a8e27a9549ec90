"""A first guess at the holes, so that a matrix with missing entries has an SVD to start from.

Whatever is wrong with the guess becomes components that live on the holes alone, and no later step
would remove them. So the guess is refined as by soft-impute (Mazumder, Hastie and Tibshirani,
2010), with each singular value shrunk by the first one that the rank leaves out.
"""

from collections.abc import Callable

import numpy as np

from nlrm_cli.arrays import Array, Block
from nlrm_cli.matrix.base import Matrix, Partial, View
from nlrm_cli.matrix.products import times, transposed_times
from nlrm_cli.matrix.residuals import norm_of
from nlrm_cli.solver.factors import qr, svd

_SPARE = 5
# Refining ends when no singular value moves by more than this share of the shrinkage.
_SETTLED = 0.01
_MOST_STEPS = 200


def filled(a: Matrix, rank: int, seed: int, out_of_time: Callable[[], bool]) -> Matrix:
    guess = _from_means(a)
    basis = np.random.default_rng(seed).standard_normal((a.shape[1], min(rank + _SPARE, *a.shape)))
    last = np.zeros(basis.shape[1])
    for _ in range(_MOST_STEPS if rank < min(a.shape) else 0):
        left = qr(times(guess, basis))[0]
        basis, s, rotation = svd(transposed_times(guess, left))
        guess = View(a, _fill, left @ (rotation * np.maximum(s - s[rank], 0)), basis)
        if np.abs(s - last).max() <= _SETTLED * s[rank] + 1e-14 * s[0] or out_of_time():
            break
        last = s
    guess.norm = norm_of(guess)
    return guess


def _from_means(a: Matrix) -> Matrix:
    """Each hole gets its row's mean times its column's, over the mean of all."""
    (row_means,), (sums, counts) = a.fold(_observed_sums)
    overall = sums.sum() / counts.sum()
    column_share = sums / np.maximum(counts, 1) / overall if overall > 0 else np.zeros_like(sums)
    return View(a, _fill, row_means[:, None], column_share[:, None])


def _observed_sums(block: Array) -> Partial:
    observed = ~np.isnan(block)
    values = np.fmax(block, 0)
    row_means = values.sum(axis=1) / np.maximum(observed.sum(axis=1), 1)
    return Partial((row_means,), (values.sum(axis=0), observed.sum(axis=0)))


def _fill(block: Block, u: Array, v: Array) -> Array:
    return np.where(np.isnan(block), u @ v.T, block)
