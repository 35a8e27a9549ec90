"""Akaike's information criterion (AIC) for a number of parts.

Counts are judged under the negative binomial, whose variance is x + φ x², since held-out KL stops
too early where they scatter more than Poisson's.
"""

import math

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.blocks import whole_block
from nlrm_cli.model.entries import is_whole_numbers
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import NmfModel

# The likelihood is worked out on the dense table, hundreds of times. With more entries that takes
# longer than the fits.
_MOST_ENTRIES = 2e6
# The parts are first moved some way towards that likelihood's own optimum, in so many rounds of so
# many multiplicative steps. With none, the criterion favours too few parts.
_ROUNDS = 3
_STEPS = 100
_FIRST_OVERDISPERSION = 0.02


def aic(model: NmfModel, factors: Factors) -> float:
    objective = model.objective
    if is_table_of_counts(objective):
        a, is_observed = objective.a.map_lines(model.sample_side, whole_block).stacked
        misfit = 2 * _least_negative_log_likelihood(a, is_observed, factors, model.free_profiles)
    else:  # with the size of the noise at its most likely value
        observed = math.prod(model.shape) - objective.hole_count
        loss = model.loss(factors) + 1e-14 * objective.at_zero
        misfit = (1 if objective.loss.smooth else 2) * observed * math.log(loss)
    return misfit + 2 * model.free_parameters()


def is_table_of_counts(objective: Objective) -> bool:
    """Say whether the negative binomial applies, however the table is stored."""
    a = objective.a
    is_small = math.prod(a.shape) <= _MOST_ENTRIES
    return objective.loss.positive and not a.weighted and is_small and is_whole_numbers(a)


def _least_negative_log_likelihood(
    a: Array, is_observed: Array, factors: Factors, free: Array
) -> float:
    from scipy.optimize import minimize_scalar
    from scipy.special import gammaln

    sums = np.maximum(factors.profiles.sum(axis=0), 1e-300)
    amounts = factors.amounts * sums
    profiles = factors.profiles / sums
    # A multiplicative step cannot leave zero.
    amounts += 1e-3 * amounts.mean(axis=1, keepdims=True)
    profiles += np.where(free, 1e-3 / len(profiles), 0)
    overdispersion = _FIRST_OVERDISPERSION

    def negative_log_likelihood(log_overdispersion: float) -> float:
        x = amounts @ profiles.T + 1e-9
        size = math.exp(-log_overdispersion)
        terms = (
            gammaln(a + size) - gammaln(size) - size * np.log1p(x / size) - a * np.log1p(size / x)
        )
        return -float(np.vdot(is_observed, terms))

    def parts_of_the_gradient() -> tuple[Array, Array]:
        x = amounts @ profiles.T + 1e-9
        damping = is_observed / (1 + overdispersion * x)
        return a * damping / x, damping

    for _ in range(_ROUNDS):
        for _ in range(_STEPS):
            up, down = parts_of_the_gradient()
            profiles *= np.where(free, up.T @ amounts / (down.T @ amounts + 1e-300), 1)
            up, down = parts_of_the_gradient()
            amounts *= up @ profiles / (down @ profiles + 1e-300)
        best = minimize_scalar(
            negative_log_likelihood, bounds=(-12, 0), method="bounded", options={"xatol": 0.02}
        )
        overdispersion = math.exp(best.x)
    return float(best.fun + np.vdot(is_observed, gammaln(a + 1)))
