"""Each learned profile becomes the mean of the samples that it dominates."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, fractions_of, row_lengths
from nlrm_cli.nmf.amounts import solve_amounts
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.grouping import group_sums
from nlrm_cli.nmf.model import NmfModel

# A sample counts as pure within this share of the purest. Closer to 1 follows the noise, and
# further from it takes in mixtures.
_NEARLY_PURE = 0.9
# The purest is this quantile, so that a few odd samples do not set it.
_PUREST = 0.999
_MOST_ROUNDS = 10


def purest_profiles(
    model: NmfModel, factors: Factors, tol: float, weights: Array | float = 1.0
) -> Array:
    """Return the profiles, of which only the wholly free ones change.

    The rounds end when none moves by `tol` of its length. `weights` is a column with each sample's
    weight in a mean.
    """
    amounts, profiles = factors
    is_learned = model.free_profiles.all(axis=0)
    for _ in range(_MOST_ROUNDS):
        amounts = solve_amounts(model, profiles, amounts).values
        lengths = row_lengths(profiles.T)
        shares = fractions_of(amounts * lengths)
        least_pure = _NEARLY_PURE * np.quantile(shares, _PUREST, axis=0)
        is_pure = is_learned & (shares > 0) & (shares >= least_pure)
        sums, observed = group_sums(model, np.where(is_pure, weights, 0))
        means = np.maximum(sums / np.maximum(observed, 1e-300), 0).T
        # A profile keeps its length, and stays as it was where no pure sample has an entry.
        is_seen = observed.T > 0
        means *= row_lengths((profiles * is_seen).T) / np.maximum(row_lengths(means.T), 1e-300)
        before = profiles
        profiles = np.where(is_seen, means, profiles)
        if (row_lengths((profiles - before).T) <= tol * lengths).all():
            break
    return profiles
