"""The one loop that runs every method: limits, the lift, progress and checkpoints."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

from nlrm_cli.host.clock import Clock, StopReason
from nlrm_cli.model.objective import Objective
from nlrm_cli.options.progress import OnProgress, Progress
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.checkpoint import Checkpoint, History, Run
from nlrm_cli.solver.lift import Answer, lift
from nlrm_cli.solver.method import ROUNDING_LEVEL, Method, Step

# Where the lift costs more than the tolerance, the method is held to this much more and it is
# tried again. Each try is a few passes, and a lift that fails this often will not improve.
_TIGHTENING = 4
_MOST_LIFTS = 6
# The stricter aim is also given up when this many steps do not halve the negative part.
_STALL_STEPS = 100


class Outcome(NamedTuple):
    answer: Answer
    stop_reason: StopReason
    run: Run
    stuck: bool


@dataclass(frozen=True)
class Loop:
    settings: Settings
    clock: Clock
    progress: OnProgress
    checkpoint: Checkpoint

    def iterate(
        self, objective: Objective, method: Method, run: Run, rival: Answer | None
    ) -> Outcome:
        """A run that is heading for a worse answer than its `rival` ends with that one."""
        tol, norm = self.settings.tol, objective.a.norm
        try:
            while True:
                began = time.perf_counter()
                step = method.step(run.state, run.strictness)
                history = (*run.history, (step.residual, step.negative))
                stalled = run.strictness < 1 and _stalled(history, tol)
                reason, strictness = self._limit_reached(len(history)), run.strictness
                left = _steps_left(history, tol * step.residual) * (time.perf_counter() - began)
                left = max(min(left, self.clock.seconds_left), 0)
                estimate = left if math.isfinite(left) else None
                self.progress(Progress("iterating", len(history), step.residual / norm, estimate))
                if rival and step.value > rival.value * (1 + tol) and not reason:
                    answer, reason = rival, StopReason.TOLERANCE
                elif step.settled or step.stuck or stalled or reason:
                    self.progress(Progress("repairing", len(history), step.residual / norm))
                    x = step.u, step.v
                    answer = lift(objective, x, step.value, step.negative, tol, method.name)
                    last_try = strictness <= _TIGHTENING ** (1 - _MOST_LIFTS)
                    if stalled or (
                        step.settled and (last_try or _cheap(answer, step, objective, tol))
                    ):
                        reason = StopReason.TOLERANCE
                    elif step.stuck:
                        reason = reason or StopReason.TOLERANCE
                    elif step.settled:
                        strictness /= _TIGHTENING
                run = run._replace(state=step.state, history=history, strictness=strictness)
                if reason:
                    if reason != StopReason.TOLERANCE:
                        self.checkpoint.save(run)
                    return Outcome(answer, reason, run, step.stuck and not step.settled)
                self.checkpoint.save_if_due(run)
        except (KeyboardInterrupt, SystemExit):
            self.checkpoint.save(run)
            raise

    def _limit_reached(self, iterations: int) -> StopReason | None:
        if iterations >= self.settings.max_iter:
            return StopReason.MAX_ITER
        return StopReason.TIME_LIMIT if self.clock.out_of_time() else None


def _cheap(answer: Answer, step: Step, objective: Objective, tol: float) -> bool:
    """The tolerance is on the residual, which is a root of the objective."""
    root = 1 / objective.loss.degree
    lifted, expected = answer.value**root, max(step.value, 0) ** root
    return bool(lifted - expected <= max(tol * expected, ROUNDING_LEVEL * objective.at_zero**root))


def _stalled(history: History, tol: float) -> bool:
    """Within the tolerance, and no longer getting further within it."""
    (before, negative_before), (residual, negative) = history[-_STALL_STEPS:][0], history[-1]
    within = max(negative, abs(residual - before) / _STALL_STEPS) <= tol * residual
    return len(history) >= _STALL_STEPS and within and negative > negative_before / 2


def _steps_left(history: History, target: float) -> float:
    """If the negative part goes on falling as it has lately."""
    recent = [negative for _, negative in history[-6:]]
    if len(recent) < 3 or not 0 < recent[-1] < recent[0] or not target:
        return math.inf
    rate = math.log(recent[0] / recent[-1]) / (len(recent) - 1)
    return max(math.log(recent[-1] / target) / rate, 0)
