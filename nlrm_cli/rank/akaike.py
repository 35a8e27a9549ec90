"""Akaike's criterion for a number of parts. Counts are judged under the negative binomial, whose
variance is x + φ x², since held-out KL stops too early where they scatter more than Poisson's."""

import math

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.blocks import whole_block
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.nmf.plan import FEW_ENTRIES
from nlrm_cli.solver.mixing.finder import Found
from nlrm_cli.storage.products import to_array
from nlrm_cli.storage.survey import survey

# The parts are first moved some way towards that likelihood's own optimum, in so many rounds of so
# many multiplicative steps. With none, the criterion favours too few parts.
_ROUNDS, _STEPS = 3, 100


def criterion(objective: Objective, found: Found, free: Array) -> float:
    """`free` says which entries of the profiles were fitted."""
    side, mixture = found.plan.sample_side, found.mixture
    unknowns = mixture.amounts.size + np.count_nonzero(free)
    if not is_dense_counts(objective):
        observed = math.prod(objective.a.shape) - (
            survey(objective.a).holes if objective.a.holes else 0
        )
        loss = objective.total_loss(*mixture.factors(side)) + 1e-14 * objective.at_zero
        return (
            observed * 2 / max(objective.loss.degree, 1 + objective.loss.positive) * math.log(loss)
            + 2 * unknowns
        )
    a, weights = objective.a.map_lines(side, whole_block).stacked
    return 2 * _surprise_at_best(a, weights, mixture, free) + 2 * unknowns


def is_dense_counts(objective: Objective) -> bool:
    a = objective.a
    small = (
        objective.loss.positive
        and not a.sparse
        and not a.weighted
        and math.prod(a.shape) <= FEW_ENTRIES
    )
    return bool(small and not np.nansum(to_array(a) % 1))


def _surprise_at_best(a: Array, counted: Array, mixture: Mixture, free: Array) -> float:
    from scipy.optimize import minimize_scalar
    from scipy.special import gammaln

    sums = np.maximum(mixture.profiles.sum(axis=0), 1e-300)
    held, profiles, overdispersion = mixture.amounts * sums, mixture.profiles / sums, 0.02
    held, profiles = (
        held + 1e-3 * held.mean(axis=1, keepdims=True),
        profiles + 1e-3 / len(profiles) * free,
    )

    def negative_log_likelihood(logarithm: float) -> float:
        x, size = held @ profiles.T + 1e-9, math.exp(-logarithm)
        terms = (
            gammaln(a + size) - gammaln(size) - size * np.log1p(x / size) - a * np.log1p(size / x)
        )
        return -float(np.vdot(counted, terms))

    def ratios() -> tuple[Array, Array]:
        x = held @ profiles.T + 1e-9
        damping = counted / (1 + overdispersion * x)
        return a * damping / x, damping

    for _ in range(_ROUNDS):
        for _ in range(_STEPS):
            up, down = ratios()
            profiles *= np.where(free, up.T @ held / (down.T @ held + 1e-300), 1)
            up, down = ratios()
            held *= up @ profiles / (down @ profiles + 1e-300)
        best = minimize_scalar(
            negative_log_likelihood, bounds=(-12, 0), method="bounded", options={"xatol": 0.02}
        )
        overdispersion = math.exp(best.x)
    return float(best.fun + np.vdot(counted, gammaln(a + 1)))
