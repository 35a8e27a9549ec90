"""Make a start whole: amounts for its profiles, and no zeros that a loss could not bear."""

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.factors import AMOUNTS, Factors
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.nmf.quadratics import LeastSquares

# No entry of a start under KL is below this share of an even spread. From less it grows back too
# slowly, and more blurs the start.
LEAST_SHARE = 0.02


def with_amounts(model: NmfModel, profiles: Array) -> Factors:
    """Return the profiles with amounts that roughly minimise the whitened squared error."""
    whitened = profiles.astype(float) / model.whitening.features
    if model.stand_in:
        u, s, v = model.stand_in
        quadratic = LeastSquares(u @ (s[:, None] * (v.T @ whitened)), whitened.T @ whitened)
        return Factors(quadratic.rough_minimum() * model.whitening.samples, profiles)
    only_profiles = Factors(np.zeros((0, model.rank)), whitened)
    a = model.objective.surrogate()
    quadratic = model.layout.least_squares(a, model.sample_side, only_profiles, AMOUNTS, np.float64)
    amounts = quadratic.rough_minimum() * model.whitening.samples
    # A part that starts in no sample would never be learned.
    return Factors(
        amounts + LEAST_SHARE * model.layout.pack(even_amounts(model, profiles)), profiles
    )


def even_amounts(model: NmfModel, profiles: Array) -> Array:
    """Return amounts that share each sample's expected total evenly among the parts it may use."""
    totals = model.expected.samples * model.expected.features.sum()
    shares = totals / np.maximum(model.free_amounts.sum(axis=1), 1)
    return np.outer(shares, 1 / np.maximum(profiles.sum(axis=0, dtype=float), 1e-300))


def off_zero(model: NmfModel, start: Factors) -> Factors:
    """Return the start with no entry near zero, if the loss is infinite there."""
    if not model.objective.loss.positive:
        return start
    lifted = (
        np.maximum(factor, LEAST_SHARE * np.outer(expected / expected.sum(), factor.sum(axis=0)))
        for factor, expected in zip(start, model.expected, strict=True)
    )
    return Factors(*lifted)
