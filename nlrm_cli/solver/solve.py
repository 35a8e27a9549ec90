"""One solve from start to bound: a run from the truncated SVD, and perhaps one from an NMF."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.errors import ResourceError
from nlrm_cli.host.clock import Clock, StopReason
from nlrm_cli.host.machine import available_memory, format_size
from nlrm_cli.kernels import core
from nlrm_cli.kernels.factors import Svd, as_svd, balanced
from nlrm_cli.model.objective import Objective
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.options.progress import OnProgress, Progress
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.active_set import ActiveSet
from nlrm_cli.solver.alternating import Alternating
from nlrm_cli.solver.bound.certificate import bound_method, is_direct, lower_bound
from nlrm_cli.solver.checkpoint import Checkpoint, History, Run
from nlrm_cli.solver.held_out.shrinkage import Filling, shrunk_start
from nlrm_cli.solver.lift import Answer, certified, lift, measured
from nlrm_cli.solver.loop import Loop, Outcome
from nlrm_cli.solver.method import ROUNDING_LEVEL, Method
from nlrm_cli.solver.nmf_candidate import nmf_candidate, nmf_near
from nlrm_cli.solver.proximal import Proximal
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.residuals import errors
from nlrm_cli.storage.svd import TruncatedSvd, truncated_svd

METHODS: dict[str, Callable[[Objective, Settings], Method]] = {
    ActiveSet.name: ActiveSet,
    Proximal.name: Proximal,
    Alternating.name: Alternating,
}
# Factors, their earlier values, their steps and the lift's trials, at the least.
_FACTOR_COPIES = 10
# An NMF whose value is this many times the first run's lies in no better valley.
_FAR_BEHIND = 1.03
# An NMF has to be closer by this many tolerances. So a tight bound spares the search for one, and
# the answer is the same with and without it.
_WORTH_A_CHANGE = 0.5


@dataclass(frozen=True, eq=False)
class Solution:
    """Every figure is absolute, in the units of the objective."""

    answer: Answer
    stop_reason: StopReason = StopReason.TOLERANCE
    history: History = ()
    start: TruncatedSvd | None = (
        None  # the truncated SVD, for a plain objective that was not resumed
    )
    svd_residual: float | None = 0.0
    lower_bound: float | None = 0.0
    bound_method: str | None = "direct"
    shrink: float = 0.0
    filling: Filling | None = None
    nmf: Iterate | None = None  # the best that was met on the way
    resumed_at: int | None = None
    warnings: tuple[str, ...] = ()
    solve_seconds: float = 0.0
    bound_seconds: float = 0.0


def solve(
    objective: Objective,
    rank: int,
    settings: Settings,
    progress: OnProgress,
    shrink: float | None = 0,
) -> Solution:
    """With holes, a `shrink` of None is chosen on held-out entries."""
    if (a := objective.a).norm == 0:
        return Solution(
            Answer(nothing := _zero(a), 0.0, errors(a, nothing.u, nothing.v), 0.0, 0.0, "svd")
        )
    solver = _Solver(objective, rank, settings, progress, shrink)
    outcome = solver.attempt(solver.first_run())
    bound = solver.bound(outcome)
    if bound is None or outcome.answer.errors.residual > bound * (
        1 + _WORTH_A_CHANGE * settings.tol
    ):
        outcome = solver.against_nmf(outcome)
    return solver.solution(outcome, bound)


class _Solver:
    def __init__(
        self,
        objective: Objective,
        rank: int,
        settings: Settings,
        progress: OnProgress,
        shrink: float | None,
    ) -> None:
        self.objective, self.a = replace(objective, shrink=shrink or 0.0), objective.a
        self.rank, self.settings, self.shrink = min(rank, *self.a.shape), settings, shrink
        self.clock, self.progress = Clock(settings.time_limit), progress
        self.loop = Loop(settings, self.clock, progress, Checkpoint(self.objective, rank, settings))
        self.method = METHODS[_method_for(self.objective, settings)](self.objective, settings)
        self.resumed, self.bound_seconds = self.loop.checkpoint.load(), 0.0
        self.start: TruncatedSvd | None = None
        self.filling: Filling | None = None

    def first_run(self) -> Run:
        """From the checkpoint, or from the SVD, or from a rough start."""
        if (run := self.resumed) is None or run.start_cut_short:
            self.progress(Progress("starting"))
            run = (
                self._from_svd(run)
                if self.objective.is_least_squares
                else self._from_a_rough_start()
            )
        self.objective = replace(self.objective, shrink=run.shrink)
        if run.method not in (self.method.name, Proximal.name):  # another release's or machine's
            run = _warm(
                self.method, run, self.rank, run.history[-1][0] if run.history else run.svd_residual
            )
        if run.method != Alternating.name:
            self.method = METHODS[run.method](self.objective, self.settings)
        return run

    def attempt(self, run: Run) -> Outcome:
        """The run's answer, or the best of the runs before it if that is better."""
        objective, outcome = self.objective, self._iterated(self.method, run)
        if outcome.stuck and outcome.stop_reason == StopReason.TOLERANCE:
            # Where the working set goes round in circles, the penalty still gets there.
            penalty, (answer, _, run, _) = Proximal(objective, self.settings), outcome
            run = _warm(penalty, run, int(run.state["rank"]), run.history[-1][0])
            outcome = self._iterated(
                penalty, run._replace(best=(answer.factors, answer.solver), strictness=1.0)
            )
        answer = outcome.answer
        if not math.isfinite(answer.value):  # a line of X is zero, which the loss forbids
            u, v = (side[:, None] for side in objective.expected)
            answer = lift(
                objective, (u, v), objective.at_zero, 0, self.settings.tol, self.method.name
            )
        if objective.is_least_squares and answer.errors.residual >= self.a.norm * (
            1 - ROUNDING_LEVEL
        ):
            answer = measured(objective, _zero(self.a), 0.0, answer.solver)  # nothing is above zero
        return outcome._replace(answer=answer)

    def bound(self, outcome: Outcome) -> float | None:
        (answer, stop_reason, run, _), began = outcome, time.perf_counter()
        affordable = is_direct(self.a, self.rank) or stop_reason != StopReason.TIME_LIMIT
        if not (self.settings.bound and affordable and self.objective.is_least_squares):
            return None
        self.progress(Progress("bounding"))
        multipliers = self.method.multipliers(run.state) if run.method == self.method.name else None
        limits = self.settings.tol, self.clock.out_of_time
        reached = answer.errors.residual, answer.factors.v
        bound = lower_bound(
            self.a, self.rank, *reached, run.svd_residual, self.start, multipliers, *limits
        )
        self.bound_seconds = time.perf_counter() - began
        return bound

    def against_nmf(self, outcome: Outcome) -> Outcome:
        objective, settings, (best, stop_reason, run, _) = self.objective, self.settings, outcome
        if run.from_nmf or settings.method != "tangent" or stop_reason != StopReason.TOLERANCE:
            return outcome
        self.progress(Progress("trying NMF"))
        nmf = nmf_candidate(objective, best, run, settings, self.clock.out_of_time)
        outcome = outcome._replace(run=run._replace(nmf=nmf))
        if nmf is None or nmf.value > _FAR_BEHIND * best.value:
            return outcome
        if (
            nmf.value
            < best.value / (1 + _WORTH_A_CHANGE * settings.tol * objective.is_least_squares) ** 2
        ):
            best = _better(best, self._lifted(nmf))
        if objective.is_least_squares or len(run.history) >= settings.max_iter:
            return outcome._replace(answer=best)
        return self.attempt(self._from_nmf(nmf, best, run))

    def solution(self, outcome: Outcome, bound: float | None) -> Solution:
        (answer, stop_reason, run, _), start = outcome, self.start
        from_svd = start and not self.resumed and not start.cut_short
        if from_svd and run.history[0][1] <= ROUNDING_LEVEL * self.a.norm:
            answer = answer._replace(solver="svd")
        return Solution(
            answer=answer,
            stop_reason=stop_reason,
            history=run.history,
            start=start,
            # An iterative start can end a hair above the SVD, which no answer of the rank can beat.
            svd_residual=min(run.svd_residual, answer.errors.residual)
            if self.objective.is_least_squares
            else None,
            lower_bound=bound,
            bound_method=None if bound is None else bound_method(self.a, self.rank),
            shrink=run.shrink,
            filling=self.filling,
            nmf=run.nmf,
            resumed_at=len(self.resumed.history) if self.resumed else None,
            warnings=tuple(self.loop.checkpoint.warnings),
            solve_seconds=time.perf_counter() - self.clock.started - self.bound_seconds,
            bound_seconds=self.bound_seconds,
        )

    def _from_svd(self, unfinished: Run | None) -> Run:
        a, rank, settings = self.a, self.rank, self.settings
        guess = unfinished.state["v"][:, :rank] if unfinished else None
        by_gram = is_direct(a, rank) and not a.sparse  # the bound will need it anyway
        self.start = start = truncated_svd(
            a, rank, settings.tol, settings.seed, self.clock.out_of_time, by_gram, guess
        )
        # Only the true SVD is known to be as close as any answer, so another start counts as warm.
        state, history = (
            self.method.begin(*start[:3], start.cut_short),
            unfinished.history if unfinished else (),
        )
        return Run(
            self.method.name, state, history, start.residual, start_cut_short=start.cut_short
        )

    def _from_a_rough_start(self) -> Run:
        objective, shrink, seed, clock = self.objective, self.shrink, self.settings.seed, self.clock
        x = objective.rough_svd(self.rank, seed, clock)
        if self.a.holes:
            x, shrink, self.filling = shrunk_start(objective, x, shrink, seed, clock, self.progress)
        run = Run(
            self.method.name,
            self.method.begin(*x, self.a.norm, False),
            (),
            self.a.norm,
            shrink or 0.0,
        )
        if not objective.costly(self.rank) or shrink or clock.out_of_time():
            return run
        self.progress(Progress("trying NMF"))
        nmf = nmf_near(objective, x, self.settings, clock.out_of_time)
        return self._from_nmf(nmf, self._lifted(nmf), run)

    def _from_nmf(self, nmf: Iterate, best: Answer, run: Run) -> Run:
        run = _warm(
            self.method,
            run._replace(state={"u": nmf.u, "v": nmf.v}),
            self.rank,
            best.errors.residual,
        )
        return run._replace(
            strictness=1.0, from_nmf=True, nmf=nmf, best=(best.factors, best.solver)
        )

    def _lifted(self, nmf: Iterate) -> Answer:
        return lift(self.objective, (nmf.u, nmf.v), nmf.value, 0, self.settings.tol, "hals")

    def _iterated(self, method: Method, run: Run) -> Outcome:
        objective = self.objective
        earlier = run.best and measured(objective, *certified(self.a, run.best[0]), run.best[1])
        rival = earlier if earlier and objective.costly(len(earlier.factors.s)) else None
        outcome = self.loop.iterate(objective, method, run, rival)
        return outcome._replace(answer=_better(earlier or outcome.answer, outcome.answer))


def _warm(method: Method, run: Run, rank: int, residual: float) -> Run:
    """The same factors, as this method's state."""
    u, v = (run.state[name][:, :rank].astype(float) for name in "uv")
    return run._replace(method=method.name, state=method.begin(u, v, residual, True))


def in_data_units(problem: Problem, answer: Answer) -> Answer:
    """With --scale undone, and the sign and the errors found anew. The loss stays as it was."""
    if not problem.scaled:
        return answer
    a, (u, s, v) = problem.matrix, answer.factors
    x = balanced(*problem.unscaled(u * s, v))
    (u, s, v), least = certified(a, as_svd(*x))
    return answer._replace(factors=Svd(u, s, v), min_entry=least, errors=errors(a, u * s, v))


def _method_for(objective: Objective, settings: Settings) -> str:
    if settings.method == "alternating":
        return Alternating.name
    return ActiveSet.name if objective.is_least_squares and core.vector_bits() else Proximal.name


def _zero(a: Matrix) -> Svd:
    return Svd(np.zeros((a.shape[0], 0)), np.zeros(0), np.zeros((a.shape[1], 0)))


def _better(answer: Answer, other: Answer) -> Answer:
    return other if other.value < answer.value else answer


def reserve_memory(problem: Problem, rank: int) -> None:
    needed = 8 * rank * (_FACTOR_COPIES * sum(problem.matrix.shape) + 2 * sum(problem.source.shape))
    if needed > 2**28 and needed > (free := available_memory()):
        raise ResourceError(
            f"{problem.table.name}: the factors at rank {rank} need {format_size(needed)} and "
            f"{format_size(free)} is free; lower --rank"
        )
    problem.objective.a.reserve(needed)
