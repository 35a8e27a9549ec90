"""Hierarchical alternating least squares (Cichocki and others): each row of H in turn, exactly."""

from collections.abc import Iterator

import numpy as np

from nlrm_cli.arrays import Array

_REFILL = 1e-16  # a row of zeros would make the other factor's step divide by zero


def steps(h: Array, gram: Array, product: Array) -> Iterator[Array]:
    diagonal = np.maximum(np.diag(gram), np.finfo(float).tiny)[:, None]
    others = gram / diagonal
    np.fill_diagonal(others, 0)
    target, zeros = product / diagonal, np.zeros(h.shape[1])
    while True:
        h = h.copy()
        for row, weights, aim in zip(h, others, target, strict=True):
            np.maximum(aim - weights @ h, zeros, out=row)
        h[~h.any(axis=1)] = _REFILL * (h.max() or 1)
        yield h
