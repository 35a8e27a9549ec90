"""The default method: minimise ‖A - X‖² + penalty * ‖min(X, 0)‖² while the penalty grows.

X = U Vᵀ is never formed. Each step moves it along the tangent space of the rank-r matrices.
"""

import numpy as np

from nlrm_cli.arrays import EPSILON, Array, Precision, row_lengths
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.matrix.sweep import Sweep, sweep
from nlrm_cli.settings import Settings
from nlrm_cli.solver.factors import inverse
from nlrm_cli.solver.method import State, Step
from nlrm_cli.solver.pace import growth_for, momentum_for
from nlrm_cli.solver.start import Start

# In units of 1 / curvature. With momentum near 1, steps past 4/3 diverge.
_STEP = 1.3
# A later iterate's multipliers are noisier; an earlier one's have not reached their size.
_PENALTY_FOR_BOUND = 300
# Past this the data no longer counts, and float32 sums of the penalty's squares could overflow.
_LARGEST_PENALTY = 1e8
# The tangent space stops describing the manifold when a component turns further than this.
_LARGEST_TURN = 0.5
# An iterate further from A than the zero matrix is has been thrown there by its momentum.
_ASTRAY = 1.001
# With holes, the penalty waits until the residual has been still for this many steps running.
# Fewer mistake the turning point of an oscillation for rest.
_STILL_STEPS = 3


class Tangent:
    def __init__(self, a: Matrix, settings: Settings) -> None:
        self.a, self.tol = a, settings.tol

    def begin(self, start: Start) -> State:
        u, v = start.u, start.v
        numbers = {
            "penalty": 1.0,
            "growth": 0.0,  # not chosen yet
            "still_steps": 0,
            "residual": start.residual,
        }
        arrays = {"u": u, "v": v, "u_before": u, "v_before": v}
        return arrays | {name: np.asarray(number) for name, number in numbers.items()}

    def step(self, state: State) -> Step:
        penalty, growth = float(state["penalty"]), float(state["growth"])
        momentum = momentum_for(growth, penalty)
        u = extrapolate(state["u"], state["u_before"], momentum)
        v = extrapolate(state["v"], state["v_before"], momentum)
        found = self._sweep(u, v, penalty, float(state["residual"]))
        still_steps = self._still_steps(state, found)
        if not growth and still_steps >= _STILL_STEPS:
            growth = growth_for(self.tol, found.negative, found.residual)
        following = dict(state, u_before=state["u"], v_before=state["v"])
        following["u"], following["v"], damped = move(u, v, found, _STEP / (1 + penalty))
        if damped or found.residual > _ASTRAY * self.a.norm:
            following["u_before"], following["v_before"] = following["u"], following["v"]
        following["penalty"] = np.asarray(min(penalty * (growth or 1), _LARGEST_PENALTY))
        following["growth"], following["residual"] = np.asarray(growth), np.asarray(found.residual)
        following["still_steps"] = np.asarray(still_steps)
        if penalty < _PENALTY_FOR_BOUND:
            following["bound_u"], following["bound_v"] = u, v * penalty
        return Step(u, v, found.residual, found.negative, following, may_stop=growth > 0)

    def multipliers(self, state: State) -> tuple[Array, Array] | None:
        return state["bound_u"], state["bound_v"]

    def _sweep(self, u: Array, v: Array, penalty: float, last_residual: float) -> Sweep:
        relative = last_residual / self.a.norm
        # The negative part has to be resolved down to tol * residual, and float32 has 7 digits.
        precision: Precision = np.float32 if self.tol * relative > 1e-6 else np.float64
        # Expanding the residual's square leaves it an error of about eps / relative².
        direct = self.tol * relative**2 < float(np.finfo(precision).eps) / 8 or relative < 1e-5
        return sweep(self.a, u, v, penalty, precision, direct)

    def _still_steps(self, state: State, found: Sweep) -> int:
        if not self.a.holes:
            return _STILL_STEPS
        change = abs(found.residual - float(state["residual"]))
        still = change <= max(self.tol * found.residual / 10, 4 * EPSILON * self.a.norm)
        return int(state["still_steps"]) + 1 if still else 0


def move(u: Array, v: Array, found: Sweep, length: float) -> tuple[Array, Array, bool]:
    """Step along the pull's part in the tangent space. Also says whether it had to be damped."""
    gram_u, inverse_v = u.T @ u, inverse(v.T @ v)
    # u's move already covers the part of the pull that lies along v.
    across = found.pull_u - v @ (inverse_v @ (v.T @ found.pull_u))
    damping = 0.0
    while True:
        dv = across @ (length * inverse(gram_u + damping * inverse_v))
        if not (row_lengths(dv.T) * np.sqrt(np.diag(inverse_v))).max() > _LARGEST_TURN:
            break
        damping = 4 * damping or 1 / np.vdot(inverse(gram_u), inverse_v)
    moved = found.pull_v @ (length * inverse_v)
    moved += u
    return moved, v + dv, damping > 0


def extrapolate(now: Array, before: Array, momentum: float) -> Array:
    ahead = now - before
    ahead *= momentum
    ahead += now
    return ahead
