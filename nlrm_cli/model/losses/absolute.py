"""The absolute error, |a - x|: for data with outliers.

Its proximal point is soft thresholding. Its gradient and Hessian are those of iteratively
reweighted least squares, with weights 1 / max(|a - x|, t).
"""

from collections.abc import Callable

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.model.losses.loss import Loss

# The start caps an entry at this many times its expectation. Lower cuts into the signal, and
# higher lets outliers take components.
_CAP = 2.0
# The noise, over a typical entry. With more, the smoothed loss lets outliers take components.
_NOISE_SHARE = 0.05


class Absolute(Loss):
    name = "l1"
    degree = 1
    smooth = False

    def value(self, x: Array, a: Array) -> Array:
        return np.asarray(np.abs(a - x))

    def move(self, x: Array, a: Array, t: Array) -> Array:
        return np.asarray(np.maximum(np.clip(a - x, -t, t), -x))

    def gradient(self, x: Array, a: Array, t: Array) -> Array:
        return np.asarray((x - a) * self.hessian(x, a, t))

    def hessian(self, x: Array, a: Array, t: Array) -> Array:
        return np.asarray(1 / np.maximum(np.abs(a - x), t))

    def noise(self, expected: FactorPair, typical: Callable[[], float]) -> FactorPair:
        return np.ones_like(expected[0]), np.full_like(expected[1], _NOISE_SHARE * typical())

    def winsorized(self, a: Array, expected: Array) -> Array:
        return np.asarray(np.clip(a, -_CAP * expected, _CAP * expected))
