"""The one loop that runs every method: limits, the lift, progress and checkpoints."""

import math
import time
from dataclasses import dataclass
from typing import NamedTuple

from nlrm_cli.host.clock import Clock, StopReason
from nlrm_cli.model.objective import Objective
from nlrm_cli.options.progress import OnProgress, Progress
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.checkpoint import Checkpoint, History, Norms, Run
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
    stuck: bool  # whether the method gave up before it had settled


class _Verdict(NamedTuple):
    strictness: float  # for the next step
    answer: Answer | None = None
    stop_reason: StopReason | None = None  # None to go on


@dataclass(frozen=True)
class Loop:
    settings: Settings
    clock: Clock
    progress: OnProgress
    checkpoint: Checkpoint

    def iterate(
        self, objective: Objective, method: Method, run: Run, to_beat: Answer | None
    ) -> Outcome:
        """Take steps until the lift is cheap or a limit is reached.

        A run that is heading for a worse answer than `to_beat` ends with that one.
        """
        try:
            while True:
                began = time.perf_counter()
                step = method.step(run.state, run.strictness)
                history = (*run.history, Norms(step.residual, step.negative))
                self._announce(history, objective.a.norm, time.perf_counter() - began)
                stepped = run._replace(state=step.state, history=history)
                verdict = self._judge(objective, method.name, stepped, step, to_beat)
                run = stepped._replace(strictness=verdict.strictness)
                if verdict.answer and verdict.stop_reason:
                    if verdict.stop_reason != StopReason.TOLERANCE:
                        self.checkpoint.save(run)
                    return Outcome(
                        verdict.answer, verdict.stop_reason, run, step.stuck and not step.settled
                    )
                self.checkpoint.save_if_due(run)
        except (KeyboardInterrupt, SystemExit):
            self.checkpoint.save(run)
            raise

    def _judge(
        self, objective: Objective, solver: str, run: Run, step: Step, to_beat: Answer | None
    ) -> _Verdict:
        """Decide whether the run ends with this step, and try the lift where it may."""
        tol = self.settings.tol
        limit = self._limit_reached(len(run.history))
        if to_beat and step.value > to_beat.value * (1 + tol) and not limit:
            return _Verdict(run.strictness, to_beat, StopReason.TOLERANCE)
        has_stalled = run.strictness < 1 and _has_stalled(run.history, tol)
        if not (step.settled or step.stuck or has_stalled or limit):
            return _Verdict(run.strictness)
        self.progress(Progress("repairing", len(run.history), step.residual / objective.a.norm))
        answer = lift(objective, (step.u, step.v), step.value, step.negative, tol, solver)
        is_last_try = run.strictness <= _TIGHTENING ** (1 - _MOST_LIFTS)
        if has_stalled or (
            step.settled and (is_last_try or _is_cheap(answer, step, objective, tol))
        ):
            return _Verdict(run.strictness, answer, StopReason.TOLERANCE)
        if step.stuck:
            return _Verdict(run.strictness, answer, limit or StopReason.TOLERANCE)
        return _Verdict(
            run.strictness / _TIGHTENING if step.settled else run.strictness, answer, limit
        )

    def _announce(self, history: History, norm: float, seconds_for_a_step: float) -> None:
        residual = history[-1].residual
        needed = _steps_left(history, self.settings.tol * residual) * seconds_for_a_step
        left = max(min(needed, self.clock.seconds_left), 0)
        estimate = left if math.isfinite(left) else None
        self.progress(Progress("iterating", len(history), residual / norm, estimate))

    def _limit_reached(self, iterations: int) -> StopReason | None:
        if iterations >= self.settings.max_iter:
            return StopReason.MAX_ITER
        return StopReason.TIME_LIMIT if self.clock.out_of_time() else None


def _is_cheap(answer: Answer, step: Step, objective: Objective, tol: float) -> bool:
    """Say whether the lift cost under the tolerance, which is on a root of the objective."""
    root = 1 / objective.loss.degree
    expected = max(step.value, 0) ** root
    cost = answer.value**root - expected
    return bool(cost <= max(tol * expected, ROUNDING_LEVEL * objective.at_zero**root))


def _has_stalled(history: History, tol: float) -> bool:
    """Say whether the run is within the tolerance, and no longer getting further within it."""
    if len(history) < _STALL_STEPS:
        return False
    then = history[-_STALL_STEPS]
    now = history[-1]
    change_in_a_step = abs(now.residual - then.residual) / _STALL_STEPS
    is_within = max(now.negative, change_in_a_step) <= tol * now.residual
    return is_within and now.negative > then.negative / 2


def _steps_left(history: History, target: float) -> float:
    """Estimate the steps until the negative part is at its target, from how it fell lately."""
    recent = [norms.negative for norms in history[-6:]]
    if len(recent) < 3 or not 0 < recent[-1] < recent[0] or not target:
        return math.inf
    rate = math.log(recent[0] / recent[-1]) / (len(recent) - 1)
    return max(math.log(recent[-1] / target) / rate, 0)
