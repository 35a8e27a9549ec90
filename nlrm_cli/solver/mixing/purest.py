"""Each profile becomes the mean of the samples that it dominates."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, fractions_of, row_lengths
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.amounts import amounts
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.solver.mixing.grouping import group_sums

# A sample counts as pure within this share of the purest. Closer to 1 follows the noise, and
# further from it takes in mixtures. The purest is a quantile, so that a few odd samples do not set
# it.
_NEARLY_PURE, _PUREST = 0.9, 0.999
_MOST_ROUNDS = 10


def purest(objective: Objective, mixture: Mixture, side: int, learned: Array) -> Array:
    """The profiles, of which only the `learned` ones change."""
    (held, profiles), members = mixture, None
    for _ in range(_MOST_ROUNDS):
        held = amounts(objective, profiles, side, held).values
        shares = fractions_of(held * row_lengths(profiles.T))
        before, members = (
            members,
            learned
            & (shares > 0)
            & (shares >= _NEARLY_PURE * np.quantile(shares, _PUREST, axis=0)),
        )
        if before is not None and (before == members).all():
            break
        sums, weights = group_sums(objective.a, side, members.astype(float))
        means = np.maximum(sums / np.maximum(weights, 1e-300), 0).T
        # At the length that it had, and as it was where no pure sample has an entry.
        seen = weights.T > 0
        means *= row_lengths((profiles * seen).T) / np.maximum(row_lengths(means.T), 1e-300)
        profiles = np.where(seen, means, profiles)
    return profiles
