"""One NLRM solve, from its start to its bound.

1. A first run of an iterative method, from a checkpoint, the truncated SVD or a rough start.
2. Under least squares, a lower bound on the residual of any answer.
3. Unless that bound is tight, an NMF as a rival. Under least squares it may be the better answer
   itself. Under other objectives it is the start of a second run.

Each run ends with the lift (lift.py), which makes its nearly nonnegative iterate exactly so.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.host.clock import Clock, StopReason
from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import FactorPair
from nlrm_cli.kernels.factors import Svd, as_svd, balanced
from nlrm_cli.model.objective import Objective
from nlrm_cli.model.problem import Problem
from nlrm_cli.options.progress import OnProgress, Progress
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.active_set import ActiveSet
from nlrm_cli.solver.alternating import Alternating
from nlrm_cli.solver.bound.certificate import Guidance, bound_method, is_direct, lower_bound
from nlrm_cli.solver.checkpoint import Checkpoint, History, Run
from nlrm_cli.solver.held_out.shrinkage import Filling, shrunk_start
from nlrm_cli.solver.lift import Answer, certified, lift, measured
from nlrm_cli.solver.loop import Loop, Outcome
from nlrm_cli.solver.method import ROUNDING_LEVEL, Method
from nlrm_cli.solver.nmf_rival import Rival, nmf_near, rival_to
from nlrm_cli.solver.proximal import Proximal
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.residuals import errors
from nlrm_cli.storage.svd import TruncatedSvd, truncated_svd

METHODS: dict[str, Callable[[Objective, Settings], Method]] = {
    ActiveSet.name: ActiveSet,
    Proximal.name: Proximal,
    Alternating.name: Alternating,
}
# An NMF whose loss is this many times the first run's lies in no better basin.
_FAR_BEHIND = 1.03
# Under least squares, an NMF has to lower the residual by this times --tol. So none can win once
# the bound is that close, and the answer is the same with and without the bound.
_WORTH_A_CHANGE = 0.5


@dataclass(frozen=True, eq=False)
class Solution:
    """Every figure is absolute, in the units of the objective. The defaults are those of A = 0."""

    answer: Answer
    stop_reason: StopReason = StopReason.TOLERANCE
    history: History = ()
    svd: TruncatedSvd | None = None  # under least squares, unless the run was resumed
    svd_residual: float | None = 0.0
    lower_bound: float | None = 0.0  # on the residual
    bound_method: str | None = "direct"
    shrink: float = 0.0
    filling: Filling | None = None  # how well hidden entries were predicted, if any were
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
    svd: TruncatedSvd | None = None,
    nmf: Rival | None = None,
) -> Solution:
    """Return the closest nonnegative matrix of this rank that is found, and what is known of it.

    With holes, a `shrink` of None is chosen on held-out entries. A caller that already has the
    truncated SVD or an NMF of this rank passes them, and they are not searched for again.
    """
    a = objective.a
    if a.norm == 0:
        zero = _zero(a)
        no_errors = errors(a, zero.u, zero.v)
        return Solution(
            Answer(zero, min_entry=0.0, errors=no_errors, loss=0.0, value=0.0, solver="svd")
        )
    solver = _Solver(objective, rank, settings, progress, svd, nmf)
    outcome = solver.run_to_end(solver.initial_run(shrink))
    bound = solver.bound(outcome)
    margin = 1 + _WORTH_A_CHANGE * settings.tol
    if bound is None or outcome.answer.errors.residual > margin * bound:
        outcome = solver.against_nmf(outcome)
    return solver.solution(outcome, bound)


def in_data_units(problem: Problem, answer: Answer) -> Answer:
    """Return the answer with --scale undone, and its sign and errors found anew.

    The loss stays as it was.
    """
    if not problem.scaled:
        return answer
    unscaled = as_svd(*balanced(*problem.unscaled(*answer.factors.pair)))
    factors, min_entry = certified(problem.matrix, unscaled)
    in_units = errors(problem.matrix, *factors.pair)
    return answer._replace(factors=factors, min_entry=min_entry, errors=in_units)


class _Solver:
    def __init__(
        self,
        objective: Objective,
        rank: int,
        settings: Settings,
        progress: OnProgress,
        svd: TruncatedSvd | None,
        nmf: Rival | None,
    ) -> None:
        self.objective = objective  # which gains its shrinkage in `first_run`
        self.a = objective.a
        self.rank = min(rank, *self.a.shape)
        self.settings = settings
        self.progress = progress
        self.svd = svd
        self.nmf = nmf
        self.clock = Clock(settings.time_limit)
        self.checkpoint = Checkpoint(objective, rank, settings)
        self.loop = Loop(settings, self.clock, progress, self.checkpoint)
        self.resumed: Run | None = None
        self.filling: Filling | None = None
        self.bound_seconds = 0.0

    def initial_run(self, shrink: float | None) -> Run:
        """Return the state to begin from: the checkpoint's, or else a new one."""
        self.objective = replace(self.objective, shrink=shrink or 0.0)
        self.method = self._method_named(_method_for(self.objective, self.settings))
        run = self.resumed = self.checkpoint.load()
        if run is None or run.start_cut_short:
            self.progress(Progress("starting"))
            if self.objective.is_least_squares:
                run = self._from_svd(unfinished=run)
            else:
                run = self._from_a_rough_start(shrink)
        self.objective = replace(self.objective, shrink=run.shrink)
        # Another release or machine may have used a method that this one would not.
        if run.method not in (self.method.name, Proximal.name):
            residual = run.history[-1].residual if run.history else run.svd_residual
            run = _restarted(run, self.method, run.factors(self.rank), residual)
        # The method is built again for the shrinkage. Alternating has none, and is costly to build.
        if run.method != Alternating.name:
            self.method = self._method_named(run.method)
        return run

    def run_to_end(self, run: Run) -> Outcome:
        """Take a run to its end. The answer is its own, or an earlier run's if that is better."""
        objective = self.objective
        outcome = self._iterate(self.method, run)
        if outcome.stuck and outcome.stop_reason == StopReason.TOLERANCE:
            outcome = self._with_the_proximal_method(outcome)
        answer = outcome.answer
        if not math.isfinite(answer.value):  # a row or column of X is zero, which the loss forbids
            rows, columns = objective.expected
            rank_one = rows[:, None], columns[:, None]
            answer = lift(
                objective, rank_one, objective.at_zero, 0, self.settings.tol, self.method.name
            )
        is_no_better_than_zero = answer.errors.residual >= self.a.norm * (1 - ROUNDING_LEVEL)
        if objective.is_least_squares and is_no_better_than_zero:
            answer = measured(objective, _zero(self.a), 0.0, answer.solver)
        return outcome._replace(answer=answer)

    def bound(self, outcome: Outcome) -> float | None:
        """Return a residual that no answer can beat, if one is wanted and can be had."""
        is_affordable = is_direct(self.a, self.rank) or outcome.stop_reason != StopReason.TIME_LIMIT
        if not (self.settings.bound and is_affordable and self.objective.is_least_squares):
            return None
        began = time.perf_counter()
        self.progress(Progress("bounding"))
        run = outcome.run
        answer = outcome.answer
        multipliers = self.method.multipliers(run.state) if run.method == self.method.name else None
        guidance = Guidance(
            answer.errors.residual, answer.factors.v, run.svd_residual, self.svd, multipliers
        )
        bound = lower_bound(self.a, self.rank, guidance, self.settings.tol, self.clock)
        self.bound_seconds = time.perf_counter() - began
        return bound

    def against_nmf(self, outcome: Outcome) -> Outcome:
        """Return the better of the first run's outcome and what an NMF leads to."""
        settings = self.settings
        run = outcome.run
        best = outcome.answer
        has_converged = outcome.stop_reason == StopReason.TOLERANCE
        if run.from_nmf or settings.method == Alternating.name or not has_converged:
            return outcome
        self.progress(Progress("trying NMF"))
        nmf = self.nmf or rival_to(best, run, self.objective, settings, self.clock)
        if nmf is None or nmf.loss > _FAR_BEHIND * best.value:
            return outcome
        is_least_squares = self.objective.is_least_squares
        margin = (1 + _WORTH_A_CHANGE * settings.tol) ** 2 if is_least_squares else 1
        if margin * nmf.loss < best.value:
            best = _better(best, self._lifted(nmf))
        if is_least_squares or len(run.history) >= settings.max_iter:
            return outcome._replace(answer=best)
        return self.run_to_end(self._from_nmf(nmf, best, run))

    def solution(self, outcome: Outcome, bound: float | None) -> Solution:
        answer = outcome.answer
        run = outcome.run
        began_at_the_svd = self.svd and not self.resumed and not self.svd.cut_short
        if began_at_the_svd and run.history[0].negative <= ROUNDING_LEVEL * self.a.norm:
            answer = answer._replace(solver="svd")
        # An iterative SVD can end a hair above the true one, which no answer of the rank can beat.
        svd_residual = min(run.svd_residual, answer.errors.residual)
        return Solution(
            answer=answer,
            stop_reason=outcome.stop_reason,
            history=run.history,
            svd=self.svd,
            svd_residual=svd_residual if self.objective.is_least_squares else None,
            lower_bound=bound,
            bound_method=None if bound is None else bound_method(self.a, self.rank),
            shrink=run.shrink,
            filling=self.filling,
            resumed_at=len(self.resumed.history) if self.resumed else None,
            warnings=tuple(self.checkpoint.warnings),
            solve_seconds=time.perf_counter() - self.clock.started - self.bound_seconds,
            bound_seconds=self.bound_seconds,
        )

    def _from_svd(self, unfinished: Run | None) -> Run:
        """Return a run that begins at the truncated SVD.

        `unfinished` is a run whose time ran out before its SVD was done.
        """
        a = self.a
        rank = self.rank
        settings = self.settings
        self.svd = svd = self.svd or truncated_svd(
            a,
            rank,
            settings.tol,
            settings.seed,
            self.clock.out_of_time,
            by_gram=is_direct(a, rank) and not a.sparse,  # the bound will need it anyway
            guess=unfinished.factors(rank)[1] if unfinished else None,
        )
        # Only the true SVD is known to be as close as any answer, so another start counts as warm.
        state = self.method.begin(svd.u, svd.v, svd.residual, warm=svd.cut_short)
        history = unfinished.history if unfinished else ()
        return Run(self.method.name, state, history, svd.residual, start_cut_short=svd.cut_short)

    def _from_a_rough_start(self, shrink: float | None) -> Run:
        objective = self.objective
        seed = self.settings.seed
        clock = self.clock
        x = objective.rough_svd(self.rank, seed, clock)
        if self.a.holes:
            x, shrink, self.filling = shrunk_start(objective, x, shrink, seed, clock, self.progress)
        state = self.method.begin(*x, self.a.norm, warm=False)
        run = Run(self.method.name, state, (), self.a.norm, shrink or 0.0)
        if not objective.costly(self.rank) or shrink or clock.out_of_time():
            return run
        # Where a step costs far more than one of NMF, the first run is not worth its time.
        self.progress(Progress("trying NMF"))
        nmf = self.nmf or nmf_near(x, objective, self.settings, clock)
        return self._from_nmf(nmf, self._lifted(nmf), run)

    def _from_nmf(self, nmf: Rival, best: Answer, run: Run) -> Run:
        run = _restarted(run, self.method, nmf.factors, best.errors.residual)
        return run._replace(strictness=1.0, from_nmf=True, best=(best.factors, best.solver))

    def _with_the_proximal_method(self, stuck: Outcome) -> Outcome:
        """Go on from where the active set went round in circles. The slower method gets there."""
        method = self._method_named(Proximal.name)
        run = stuck.run
        factors = run.factors(int(run.state["rank"]))
        run = _restarted(run, method, factors, run.history[-1].residual)
        best = stuck.answer.factors, stuck.answer.solver
        return self._iterate(method, run._replace(best=best, strictness=1.0))

    def _iterate(self, method: Method, run: Run) -> Outcome:
        """Run the loop, and keep the run's earlier answer unless the new one is better."""
        if run.best is None:
            return self.loop.iterate(self.objective, method, run, to_beat=None)
        factors, solver = run.best
        earlier = measured(self.objective, *certified(self.a, factors), solver)
        may_end_early = self.objective.costly(len(factors.s))
        outcome = self.loop.iterate(self.objective, method, run, earlier if may_end_early else None)
        return outcome._replace(answer=_better(earlier, outcome.answer))

    def _lifted(self, nmf: Rival) -> Answer:
        return lift(self.objective, nmf.factors, nmf.loss, 0, self.settings.tol, "hals")

    def _method_named(self, name: str) -> Method:
        return METHODS[name](self.objective, self.settings)


def _restarted(run: Run, method: Method, factors: FactorPair, residual: float) -> Run:
    """Return the run as this method would begin it at factors that are already near an answer."""
    return run._replace(method=method.name, state=method.begin(*factors, residual, warm=True))


def _method_for(objective: Objective, settings: Settings) -> str:
    if settings.method == "alternating":
        return Alternating.name
    return ActiveSet.name if objective.is_least_squares and core.vector_bits() else Proximal.name


def _zero(a: Matrix) -> Svd:
    return Svd(np.zeros((a.shape[0], 0)), np.zeros(0), np.zeros((a.shape[1], 0)))


def _better(answer: Answer, other: Answer) -> Answer:
    return other if other.value < answer.value else answer
