"""The data with the precision of each entry, and what that leaves uncertain of each factor."""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, oriented
from nlrm_cli.kernels.blocks import whole_block
from nlrm_cli.model.dispersion import LIKELIHOODS, Dispersion
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.factors import Factors

Z = 1.96  # 95% of a normal distribution lies within so many standard errors
# Residuals have to have this many degrees of freedom to count as much as the noise that was stated.
TRUST = 10
# A count whose fit is nearly zero could still have been this, and its precision is no greater.
_LEAST_COUNT = 0.25
# Under the absolute error, an entry beyond so many standard deviations counts ever less.
_OUTLYING = 3.0


class Observed(NamedTuple):
    """Samples are rows, in the units of `problem.matrix`."""

    a: Array
    precision: Array


class Estimated(NamedTuple):
    values: Array  # a column for each part
    covariances: Array  # of each row

    def mixed(self, by: Array) -> "Estimated":
        return Estimated(self.values @ by, by.T @ self.covariances @ by)

    @property
    def errors(self) -> Array:
        return np.asarray(np.sqrt(np.maximum(np.einsum("ikk->ik", self.covariances), 1e-300)))


def observed(problem: Problem, mixture: Factors) -> Observed:
    """`mixture` is of the problem's objective."""
    objective = problem.objective
    side = problem.sample_side
    a, weights = objective.a.map_lines(side, whole_block).stacked
    x = mixture.amounts @ mixture.profiles.T
    counted = weights > 0
    freedom = np.maximum(counted.sum(axis=1) - np.count_nonzero(mixture.amounts, axis=1), 1)[
        :, None
    ]
    if objective.loss.positive:
        counts = LIKELIHOODS["kl"]
        x += 1e3 * _LEAST_COUNT * counts.floor(a)
        unit, overdispersion = counts.estimated(a, weights, x, freedom)
        # A sample with few features says little of its own excess, so it has at least the usual
        # one.
        precision = counts.precision(
            a, weights, x, Dispersion(unit, np.maximum(overdispersion, np.median(overdispersion)))
        )
    elif objective.loss.smooth:
        precision = weights
    else:
        errors = weights * np.abs(a - x)
        fitted_exactly = 1 - freedom.sum() / counted.sum()
        deviation = (
            np.quantile(errors[counted], (1 + max(fitted_exactly, 0)) / 2) / 0.6745
            + 1e-12 * np.abs(weights * a).max()
        )
        precision = weights**2 / np.maximum(errors / _OUTLYING / deviation, 1) ** 4
    ones = np.ones((len(a), 1)), np.ones((a.shape[1], 1))
    rows, columns = oriented(side, *problem.unscaled(*oriented(side, *ones)))
    return Observed(a * (sizes := rows * columns.T), precision / sizes**2)


def free_amounts(data: Observed, profiles: Array) -> tuple[Estimated, Array]:
    """With no regard to sign, and each entry's variance as the residuals show it.

    Stated uncertainties are often far off: as a whole, for some features or for some samples. So
    covariances are sandwiches, as in White, Econometrica, 1980.
    """
    a, precision = data
    inverse = inverses(grams(precision, profiles))
    found = np.einsum("ikl,il->ik", inverse, (precision * a) @ profiles)
    leverages = precision * (inverse.reshape(len(a), -1) @ _outer(profiles).T)
    squares = precision * (a - found @ profiles.T) ** 2
    freedom = np.maximum((precision > 0) - leverages, 0)
    whole = (squares.sum() + 1e-24 * np.vdot(precision, a**2)) / max(freedom.sum(), 1e-9)
    of_features = (squares.sum(axis=0) + TRUST * whole) / (freedom.sum(axis=0) + TRUST)
    of_samples = ((squares / of_features).sum(axis=1) + TRUST) / (freedom.sum(axis=1) + TRUST)
    dispersion = np.outer(np.maximum(of_samples, 1), of_features)
    covariances = inverse @ grams(precision * dispersion, profiles) @ inverse
    return Estimated(found, covariances), squares + leverages * dispersion


def free_profiles(
    data: Observed, amounts: Array, profiles: Array, variances: Array, fixed: Array
) -> Estimated:
    """`variances` are in units of each entry's precision. The `fixed` profiles stay as they are."""
    a, precision = data
    own = amounts[:, ~fixed]
    n, rank = profiles.shape
    inverse = inverses(grams(precision.T, own))
    found = Estimated(profiles.copy(), np.zeros((n, rank, rank)))
    rest = a - amounts[:, fixed] @ profiles[:, fixed].T
    found.values[:, ~fixed] = np.einsum("jkl,jl->jk", inverse, (precision * rest).T @ own)
    found.covariances[np.ix_(np.arange(n), ~fixed, ~fixed)] = (
        inverse @ grams((precision * variances).T, own) @ inverse
    )
    return found


def grams(weights: Array, basis: Array) -> Array:
    """One for each row of the weights."""
    rank = basis.shape[1]
    return np.asarray(weights @ _outer(basis)).reshape(len(weights), rank, rank)


def inverses(grams: Array) -> Array:
    diagonal = np.einsum("ikk->ik", grams)
    ridge = 1e-10 * diagonal + 1e-12 * diagonal.mean(axis=0) + 1e-200
    return np.asarray(np.linalg.inv(grams + ridge[..., None] * np.eye(grams.shape[1])))


def _outer(basis: Array) -> Array:
    return np.asarray((basis[:, :, None] * basis[:, None]).reshape(len(basis), basis.shape[1] ** 2))
