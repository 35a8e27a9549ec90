"""The default method: minimise ‖A - X‖² + penalty * ‖min(X, 0)‖² while the penalty grows.

X = U Vᵀ is never formed. Each iteration makes one pass over A and steps along the tangent space.
"""

import numpy as np

from nlrm_cli.arrays import EPSILON, Array, Precision
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.matrix.sweep import sweep
from nlrm_cli.settings import Settings
from nlrm_cli.solver.coasting import Coast
from nlrm_cli.solver.method import State, Step
from nlrm_cli.solver.motion import STEP, Motion
from nlrm_cli.solver.pace import grown, growth_for, momentum_for
from nlrm_cli.solver.skimming import Skim
from nlrm_cli.solver.start import Start

# A later iterate's multipliers are noisier; an earlier one's have not reached their size.
_PENALTY_FOR_BOUND = 300
# An iterate further from A than the zero matrix is has been thrown there by its momentum.
_ASTRAY = 1.001
# With holes, the penalty waits until the residual has been still for this many steps running.
# Fewer mistake the turning point of an oscillation for rest.
_STILL_STEPS = 3
# Around holes a fit can creep on for ever, and the full step can leave it circling.
_LONGEST_WAIT, _STEP_WITH_HOLES = 1000, 1.0
_FLOAT32_EPSILON = float(np.finfo(np.float32).eps)


class Tangent:
    def __init__(self, a: Matrix, settings: Settings) -> None:
        self.a, self.tol = a, settings.tol

    def begin(self, start: Start) -> State:
        # A growth of 0 is one that has not been chosen yet.
        numbers = _numbers(penalty=1, growth=0, still_steps=0, steps=0, residual=start.residual)
        return Motion.at_rest(start.u, start.v)._asdict() | numbers

    def step(self, state: State, strictness: float) -> Step:
        penalty, growth = float(state["penalty"]), float(state["growth"])
        u_precision, precision, direct = self._precisions(float(state["residual"]))
        now, before = (state[key].astype(u_precision, copy=False) for key in ("u", "u_before"))
        motion = Motion(now, state["v"], before, state["v_before"])
        u, v = motion.ahead(momentum_for(growth, penalty))
        shortcut: Coast | Skim | None = None
        if precision is np.float32 and not direct:
            shortcut = Coast.of(self.a, u, v) or Skim.of(self.a, u, v)
        if isinstance(shortcut, Coast):  # its own pass is a full sweep
            found = shortcut.sweep(u, v, penalty)
        else:
            found = sweep(self.a, u, v, penalty, precision, direct)

        still_steps, steps = self._still_steps(state, found.residual), float(state["steps"]) + 1
        if not growth and (still_steps >= _STILL_STEPS or steps >= _LONGEST_WAIT):
            growth = growth_for(self.tol, found.negative, found.residual)
        following, target = dict(state), strictness * self.tol * found.residual
        if penalty < _PENALTY_FOR_BOUND:
            following |= {"bound_u": u, "bound_v": v * penalty}
        motion = motion.moved(u, v, found, penalty, _STEP_WITH_HOLES if self.a.holes else STEP)
        penalty = grown(penalty, growth)
        if found.residual > _ASTRAY * self.a.norm:
            motion = Motion.at_rest(motion.u, motion.v)
        elif shortcut and found.negative > target:
            motion, penalty = self._hurry(shortcut, motion, penalty, growth, target)
        following |= motion._asdict()
        following |= _numbers(
            penalty=penalty,
            growth=growth,
            still_steps=still_steps,
            steps=steps,
            residual=found.residual,
        )
        return Step(u, v, found.residual, found.negative, following, may_stop=growth > 0)

    def multipliers(self, state: State) -> tuple[Array, Array] | None:
        return state["bound_u"].astype(float), state["bound_v"]

    def _hurry(
        self, shortcut: Coast | Skim, motion: Motion, penalty: float, growth: float, target: float
    ) -> tuple[Motion, float]:
        """Cheap steps, until the shortcut is used up or it is time to confirm the end."""
        for _ in range(shortcut.steps):
            u, v = motion.ahead(momentum_for(growth, penalty))
            found = shortcut.sweep(u, v, penalty)
            if found.negative <= target:
                break
            motion, penalty = motion.moved(u, v, found, penalty), grown(penalty, growth)
        return motion, penalty

    def _precisions(self, residual: float) -> tuple[Precision, Precision, bool]:
        """(Of the tall factor, of the sweep, whether the sweep must form A - X itself)."""
        relative = residual / self.a.norm
        # The negative part has to be resolved down to tol * residual, and float32 has 7 digits.
        if self.tol * relative <= 1e-6:
            return np.float64, np.float64, self.tol * relative**2 < 50 * EPSILON
        # Expanding the residual's square leaves it an error of up to eps / relative².
        headroom = self.tol * relative**2 / _FLOAT32_EPSILON
        return np.float32 if headroom > 2 else np.float64, np.float32, headroom < 1 / 8

    def _still_steps(self, state: State, residual: float) -> int:
        if not self.a.holes:
            return _STILL_STEPS
        change = abs(residual - float(state["residual"]))
        still = change <= max(self.tol * residual / 10, 4 * EPSILON * self.a.norm)
        return int(state["still_steps"]) + 1 if still else 0


def _numbers(**numbers: float) -> State:
    return {name: np.asarray(float(number)) for name, number in numbers.items()}
