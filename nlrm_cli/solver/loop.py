"""The one loop that runs every method: limits, the stopping rule, progress and checkpoints."""

import math
import time
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from nlrm_cli.arrays import EPSILON
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.progress import OnProgress, Progress
from nlrm_cli.settings import Settings
from nlrm_cli.solver.checkpoint import Checkpoint, Run
from nlrm_cli.solver.method import Method, Step
from nlrm_cli.solver.repair import Answer, repair

# Relative to ‖A‖, what float64 sums of products cannot resolve.
ROUNDING_LEVEL = 64 * EPSILON
# Where the repair costs more than the tolerance, the negative part is cut by this much more and
# it is tried again. Each try is a few sweeps, and a repair that fails this often will not improve.
_TIGHTENING = 4
_MOST_REPAIRS = 6
# The stricter aim is also given up when this many steps do not halve the negative part.
_STALL_STEPS = 100


class StopReason(StrEnum):
    TOLERANCE = "tolerance"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"


class Outcome(NamedTuple):
    answer: Answer
    stop_reason: StopReason
    run: Run


@dataclass(frozen=True)
class Clock:
    started: float
    limit: float | None

    @property
    def seconds_left(self) -> float:
        return math.inf if self.limit is None else self.started + self.limit - time.perf_counter()

    def out_of_time(self) -> bool:
        return self.seconds_left <= 0


def iterate(
    a: Matrix,
    method: Method,
    run: Run,
    settings: Settings,
    clock: Clock,
    progress: OnProgress,
    checkpoint: Checkpoint | None,
) -> Outcome:
    try:
        while True:
            began = time.perf_counter()
            step = method.step(run.state, run.strictness)
            history = (*run.history, (step.residual, step.negative))
            target = max(run.strictness * settings.tol * step.residual, ROUNDING_LEVEL * a.norm)
            settled = step.may_stop and step.negative <= target and _still(history, a, settings)
            if run.strictness < 1 and _stalled(history, settings):
                settled, run = True, run._replace(strictness=0)
            reason = _limit_reached(len(history), settings, clock)
            left = _steps_left(history, target) * (time.perf_counter() - began)
            left = max(min(left, clock.seconds_left), 0)
            estimate = left if math.isfinite(left) else None
            progress(Progress("iterating", len(history), step.residual / a.norm, estimate))
            strictness = run.strictness
            if settled or reason:
                progress(Progress("repairing", len(history), step.residual / a.norm))
                answer = repair(a, step.u, step.v, step.residual, step.negative, settings.tol)
                if settled and _good_enough(answer, step, a, settings, strictness):
                    reason = StopReason.TOLERANCE
                else:
                    strictness /= _TIGHTENING if settled else 1
            run = Run(step.state, history, run.svd_residual, strictness)
            if reason:
                if checkpoint and reason != StopReason.TOLERANCE:
                    checkpoint.save(run)
                return Outcome(answer, reason, run)
            if checkpoint:
                checkpoint.save_if_due(run)
    except (KeyboardInterrupt, SystemExit):
        if checkpoint:
            checkpoint.save(run)
        raise


def _still(history: tuple[tuple[float, float], ...], a: Matrix, settings: Settings) -> bool:
    """The first iterate is the SVD itself, which no step could improve."""
    change = abs(history[-1][0] - history[-2][0]) if len(history) > 1 else 0
    return change <= max(settings.tol * history[-1][0], ROUNDING_LEVEL * a.norm)


def _stalled(history: tuple[tuple[float, float], ...], settings: Settings) -> bool:
    """Within the tolerance, and no longer getting further within it."""
    (before, negative_before), (residual, negative) = history[-_STALL_STEPS:][0], history[-1]
    within = max(negative, abs(residual - before) / _STALL_STEPS) <= settings.tol * residual
    return len(history) >= _STALL_STEPS and within and negative > negative_before / 2


def _good_enough(
    answer: Answer, step: Step, a: Matrix, settings: Settings, strictness: float
) -> bool:
    rounding = ROUNDING_LEVEL * a.norm
    cheap = answer.residual - step.residual <= max(settings.tol * step.residual, rounding)
    return cheap or step.negative <= rounding or strictness <= _TIGHTENING ** (1 - _MOST_REPAIRS)


def _limit_reached(iterations: int, settings: Settings, clock: Clock) -> StopReason | None:
    if iterations >= settings.max_iter:
        return StopReason.MAX_ITER
    return StopReason.TIME_LIMIT if clock.out_of_time() else None


def _steps_left(history: tuple[tuple[float, float], ...], target: float) -> float:
    """If the negative part goes on falling as it has lately."""
    recent = [negative for _, negative in history[-6:]]
    if len(recent) < 3 or not 0 < recent[-1] < recent[0]:
        return math.inf
    rate = math.log(recent[0] / recent[-1]) / (len(recent) - 1)
    return max(math.log(recent[-1] / target) / rate, 0)
