"""Raise a fit's rank by the leading singular vectors of what it leaves unexplained."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.kernels.factors import qr
from nlrm_cli.kernels.sweep import Term
from nlrm_cli.model.objective import Objective

_POWER_STEPS = 2


def grown(objective: Objective, x: FactorPair, rank: int, seed: int) -> FactorPair:
    u, v = x
    left, right = objective.sizes

    def descent_times(probe: Array, side: int) -> Array:
        """Return the steepest descent, whitened, or its transpose, times the probe."""
        probes = (probe * left, None) if side else (None, probe * right)
        swept = objective.sweep(Term.DESCENT, x, 1.0, probes, objective.least_precision)
        return np.asarray(swept.times_left * right if side else swept.times_right * left)

    added = np.random.default_rng([seed, rank]).standard_normal((len(v), rank - v.shape[1]))
    for _ in range(_POWER_STEPS):
        added = qr(descent_times(qr(descent_times(added, 0))[0], 1))[0]
    return np.hstack([u, descent_times(added, 0) * left]), np.hstack([v, added * right])
