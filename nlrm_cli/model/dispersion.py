"""How far a sample's entries scatter about their fit, as a likelihood for each loss.

Arrays have a row for each sample: entries `a`, their weights `w`, and the fit `x`.
"""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array

# Noise under this share of a sample's size is the rounding of a file's digits.
_LEAST_NOISE = 1e-7


class Dispersion(NamedTuple):
    """The variance of an entry is `unit` times what its loss expects, plus `overdispersion` x²."""

    unit: Array
    overdispersion: Array


class Gaussian:
    def first_guess(self, a: Array, w: Array) -> Dispersion:
        return self.estimated(a, w, 0 * a, (w > 0).sum(axis=1, keepdims=True) + 1)

    def floor(self, a: Array) -> Array:
        """Return what to add to the fit, for a finite likelihood where no part reaches."""
        return 0 * a[:, :1]

    def estimated(self, a: Array, w: Array, x: Array, freedom: Array) -> Dispersion:
        squares = _totals(w * ((a - x) ** 2 + (_LEAST_NOISE * a) ** 2))
        return Dispersion(squares / freedom + 1e-300, 0 * squares)

    def deviance(self, a: Array, w: Array, x: Array, dispersion: Dispersion) -> Array:
        return _totals(w * (a - x) ** 2 / dispersion.unit)

    def precision(self, a: Array, w: Array, x: Array, dispersion: Dispersion) -> Array:
        """Return the weights under which least squares takes a step on the deviance."""
        return np.asarray(w / dispersion.unit)


class Laplace(Gaussian):
    """`unit` is the mean absolute error."""

    def estimated(self, a: Array, w: Array, x: Array, freedom: Array) -> Dispersion:
        # By the median, since outliers are why this loss was chosen.
        errors = np.where(w > 0, w * (np.abs(a - x) + _LEAST_NOISE * np.abs(a)), np.inf)
        middle = ((w > 0).sum(axis=1, keepdims=True) - (freedom + 1) // 2).astype(int).clip(0)
        median = np.take_along_axis(np.sort(errors, axis=1), middle, 1) / np.log(2)
        unit = np.maximum(median, _LEAST_NOISE * _totals(w * np.abs(a)) / freedom) + 1e-300
        return Dispersion(unit, 0 * unit)

    def first_guess(self, a: Array, w: Array) -> Dispersion:
        unit = (w * np.abs(a)).mean(axis=1, keepdims=True) + 1e-300
        return Dispersion(unit, 0 * unit)

    def deviance(self, a: Array, w: Array, x: Array, dispersion: Dispersion) -> Array:
        return _totals(2 * w * np.abs(a - x) / dispersion.unit)

    def precision(self, a: Array, w: Array, x: Array, dispersion: Dispersion) -> Array:
        return np.asarray(
            w**2 / dispersion.unit / np.maximum(w * np.abs(a - x), dispersion.unit / 2)
        )


class NegativeBinomial(Gaussian):
    """Whole numbers are counts, whose variance is x + φ x². Others are counts in some unit."""

    def first_guess(self, a: Array, w: Array) -> Dispersion:
        return Dispersion(np.ones((len(a), 1)), np.zeros((len(a), 1)))

    def floor(self, a: Array) -> Array:
        return np.asarray(
            1e-3 * np.where(_are_counts(a), 1, np.minimum(a.mean(axis=1, keepdims=True), 1))
        )

    def estimated(self, a: Array, w: Array, x: Array, freedom: Array) -> Dispersion:
        """Return the φ that brings Pearson's chi-square down to its degrees of freedom."""
        squares = w * ((a - x) ** 2 + (_LEAST_NOISE * a) ** 2) / x
        counts = _are_counts(a)
        unit = _totals(squares) / freedom
        low: Array = np.full((len(a), 1), 1e-7)
        high: Array = np.full((len(a), 1), 10.0)
        for _ in range(14):
            middle = np.sqrt(low * high)
            over = _totals(squares / (1 + middle * x)) > freedom
            low, high = np.where(over, middle, low), np.where(over, high, middle)
        return Dispersion(np.where(counts, 1, unit + 1e-300), np.where(counts, low, 0))

    def deviance(self, a: Array, w: Array, x: Array, dispersion: Dispersion) -> Array:
        size = 1 / np.maximum(dispersion.overdispersion, 1e-9 / (1 + x.max(axis=1, keepdims=True)))
        terms = a * np.log(np.maximum(a, 1e-300) / x) - (a + size) * np.log1p((a - x) / (x + size))
        return _totals(2 * w * terms / dispersion.unit)

    def precision(self, a: Array, w: Array, x: Array, dispersion: Dispersion) -> Array:
        return np.asarray(w / (x * (dispersion.unit + dispersion.overdispersion * x)))


Likelihood = Gaussian  # of which the others are subclasses
LIKELIHOODS = {"frobenius": Gaussian(), "kl": NegativeBinomial(), "l1": Laplace()}


def _totals(values: Array) -> Array:
    return np.asarray(values.sum(axis=1, keepdims=True))


def _are_counts(a: Array) -> Array:
    return np.asarray((a == np.round(a)).all(axis=1, keepdims=True))
