"""The generalised Kullback-Leibler divergence, a log(a / x) - a + x: for Poisson counts. It is the
second loss of Lee and Seung, "Algorithms for non-negative matrix factorization", NIPS 2000.

Its proximal point is the larger root of z² - (x - t) z - t a = 0.
"""

from collections.abc import Callable

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.model.losses.loss import Loss

# The share of t under which x counts as that much, so that gradients stay finite.
_LEAST = 1e-9


class KullbackLeibler(Loss):
    name = "kl"
    degree = 1
    at_zero = (1.0, 0.0)
    positive = True

    def value(self, x: Array, a: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            ratio = np.divide(a, x, out=np.ones_like(x), where=a > 0)
        return np.asarray(a * np.log(np.maximum(ratio, np.finfo(x.dtype).tiny)) + (x - a))

    def move(self, x: Array, a: Array, t: Array) -> Array:
        total = x + t
        spread = np.sqrt((x - t) ** 2 + 4 * t * a)
        # Two forms of one root, each where it does not cancel.
        near = 2 * t * (a - x)
        far = (spread - total) / 2
        return np.asarray(np.divide(near, total + spread, out=far, where=total > 0))

    def gradient(self, x: Array, a: Array, t: Array) -> Array:
        return np.asarray(1 - a / np.maximum(x, _LEAST * t))

    def hessian(self, x: Array, a: Array, t: Array) -> Array:
        x = np.maximum(x, _LEAST * t)
        return np.asarray(a / x / x)

    def information(self, x: Array, a: Array, t: Array) -> Array:
        return np.asarray(1 / np.maximum(x, _LEAST * t))

    def noise(self, expected: FactorPair, typical: Callable[[], float]) -> FactorPair:
        return expected

    def winsorized(self, a: Array, expected: Array) -> Array:
        """Move each count above its expectation to that plus its deviance residual."""
        excess = np.sqrt(2 * expected * np.maximum(self.value(expected, a), 0))
        return np.where(a > expected, expected + excess, a)
