"""Half the squared error, (a - x)² / 2: for Gaussian noise. With weights, twice its sum is the Q of
Paatero and Tapper, "Positive matrix factorization", Environmetrics, 1994."""

from collections.abc import Callable

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.model.losses.loss import Loss


class Squared(Loss):
    name = "frobenius"
    degree = 2
    reported = 2.0
    quadratic = True
    at_zero = (0.0, 1.0)

    def value(self, x: Array, a: Array) -> Array:
        return np.asarray(np.square(a - x) / 2)

    def move(self, x: Array, a: Array, t: Array) -> Array:
        return np.asarray(np.maximum(t * (a - x) / (1 + t), -x))

    def gradient(self, x: Array, a: Array, t: Array) -> Array:
        return np.asarray(x - a)

    def hessian(self, x: Array, a: Array, t: Array) -> Array:
        return np.ones_like(x)

    def noise(self, expected: FactorPair, typical: Callable[[], float]) -> FactorPair:
        return np.ones_like(expected[0]), np.ones_like(expected[1])

    def winsorized(self, a: Array, expected: Array) -> Array:
        return a
