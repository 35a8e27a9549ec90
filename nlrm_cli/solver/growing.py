"""Quick fits around holes at one rank after another, each starting from a lower one."""

import numpy as np

from nlrm_cli.arrays import Factors
from nlrm_cli.matrix.base import Matrix, View
from nlrm_cli.matrix.products import gram_times, times
from nlrm_cli.matrix.residuals import difference
from nlrm_cli.matrix.sweep import sweep
from nlrm_cli.solver.factors import qr
from nlrm_cli.solver.motion import Motion

# These fits only have to tell ranks apart, so the penalty stays light and they stop early.
_PENALTY = 0.2
_MOMENTUM = 0.5
_SETTLED = 2e-3
_MOST_STEPS = 200
_FLOAT32_FLOOR = 3e-6


def grown_fit(a: Matrix, lower: Factors | None, rank: int, seed: int) -> Factors:
    m, n = a.shape
    u, v = lower or (np.zeros((m, 0)), np.zeros((n, 0)))
    unexplained = View(a, difference, u, v)
    added = np.random.default_rng([seed, rank]).standard_normal((n, rank - v.shape[1]))
    for _ in range(2):
        added = qr(gram_times(unexplained, added, np.float32))[0]
    u, v = np.hstack([u, times(unexplained, added, np.float32)]), np.hstack([v, added])
    motion, last, still_steps = Motion.at_rest(u, v), np.inf, 0
    for _ in range(_MOST_STEPS):
        ahead = motion.ahead(_MOMENTUM)
        found = sweep(a, *ahead, _PENALTY, np.float32)
        motion = motion.moved(*ahead, found, _PENALTY)
        still = abs(last - found.residual) <= _SETTLED * found.residual
        last, still_steps = found.residual, still_steps + 1 if still else 0
        if still_steps == 2 or last <= _FLOAT32_FLOOR * a.norm:
            break
    return motion.u, motion.v
