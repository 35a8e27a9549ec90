"""One solve from start to bound: a run from the truncated SVD, and perhaps one from an NMF."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Factors
from nlrm_cli.kernels.factors import Svd, as_svd, balanced
from nlrm_cli.model.objective import Objective
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.options.progress import OnProgress, Progress
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.active_set import ActiveSet
from nlrm_cli.solver.alternating import Alternating
from nlrm_cli.solver.bound.certificate import is_direct, lower_bound
from nlrm_cli.solver.checkpoint import Checkpoint, History, Run
from nlrm_cli.solver.held_out.shrinkage import Filling, shrunk_start
from nlrm_cli.solver.lift import Answer, certified, lift, measured
from nlrm_cli.solver.loop import Clock, Loop, Outcome, StopReason
from nlrm_cli.solver.method import ROUNDING_LEVEL, Method
from nlrm_cli.solver.nmf_candidate import nmf_candidate, nmf_near
from nlrm_cli.solver.proximal import Proximal
from nlrm_cli.solver.start import Start, truncated_svd
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.residuals import errors

METHODS: dict[str, Callable[[Objective, Settings], Method]] = {
    ActiveSet.name: ActiveSet,
    Proximal.name: Proximal,
    Alternating.name: Alternating,
}
# The start of any objective but the plain one is only a guess, and need not be exact.
_ROUGH_START = 1e-2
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
    start: Start | None = None  # the truncated SVD, for a plain objective that was not resumed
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
    a, clock = objective.a, Clock.of(settings)
    if a.norm == 0:
        return Solution(
            Answer(nothing := _zero(a), 0.0, errors(a, nothing.u, nothing.v), 0.0, 0.0, "svd")
        )
    objective = replace(objective, shrink=shrink or 0.0)
    method = METHODS[_method_for(objective, settings)](objective, settings)
    checkpoint, rank = Checkpoint(objective, rank, settings), min(rank, *a.shape)
    loop, start, filling = Loop(settings, clock, progress, checkpoint), None, None
    run = resumed = checkpoint.load()
    if run is None or run.start_cut_short:
        progress(Progress("starting"))
        if objective.plain:
            run, start = _run_from_svd(a, method, rank, loop, run)
        else:
            run, filling = _first_run(objective, method, rank, shrink, loop)
    objective = replace(objective, shrink=run.shrink)
    if run.method not in (method.name, Proximal.name):  # another release's, or another machine's
        x = run.state["u"][:, :rank].astype(float), run.state["v"][:, :rank].astype(float)
        residual = run.history[-1][0] if run.history else run.svd_residual
        run = run._replace(method=method.name, state=method.begin(*x, residual, True))
    if run.method != Alternating.name:
        method = METHODS[run.method](objective, settings)
    answer, stop_reason, run, _ = outcome = _finished(objective, method, run, loop)

    bound, bound_method, began = None, None, time.perf_counter()
    affordable = is_direct(a, rank) or stop_reason != StopReason.TIME_LIMIT
    if settings.bound and affordable and objective.plain:
        progress(Progress("bounding"))
        multipliers = method.multipliers(run.state) if run.method == method.name else None
        tol = settings.tol
        bound = lower_bound(
            a, rank, answer, run.svd_residual, start, multipliers, tol, clock.out_of_time
        )
        bound_method = "direct" if is_direct(a, rank) else "randomized"
    bound_seconds = time.perf_counter() - began
    if bound is None or answer.errors.residual > bound * (1 + _WORTH_A_CHANGE * settings.tol):
        answer, stop_reason, run, _ = _against_nmf(objective, method, outcome, loop)
    from_svd = start and not resumed and not start.cut_short
    if from_svd and run.history[0][1] <= ROUNDING_LEVEL * a.norm:
        answer = answer._replace(solver="svd")
    return Solution(
        answer,
        stop_reason,
        run.history,
        start,
        # An iterative start can end a hair above the SVD, which no answer of the rank can beat.
        min(run.svd_residual, answer.errors.residual) if objective.plain else None,
        bound,
        bound_method,
        run.shrink,
        filling,
        run.nmf,
        len(resumed.history) if resumed else None,
        tuple(checkpoint.warnings),
        time.perf_counter() - clock.started - bound_seconds,
        bound_seconds,
    )


def _run_from_svd(
    a: Matrix, method: Method, rank: int, loop: Loop, unfinished: Run | None
) -> tuple[Run, Start]:
    settings, guess = loop.settings, unfinished.state["v"][:, :rank] if unfinished else None
    by_gram = is_direct(a, rank) and not a.sparse  # the bound will need it anyway
    start = truncated_svd(
        a, rank, settings.tol, settings.seed, loop.clock.out_of_time, by_gram, guess
    )
    # Only the true SVD is known to be as close as any answer, so another start counts as warm.
    state = method.begin(*start[:3], start.cut_short)
    history = unfinished.history if unfinished else ()
    return Run(method.name, state, history, start.residual, start_cut_short=start.cut_short), start


def _first_run(
    objective: Objective, method: Method, rank: int, shrink: float | None, loop: Loop
) -> tuple[Run, Filling | None]:
    a, settings, filling = objective.a, loop.settings, None
    x = rough_start(objective, rank, settings.seed, loop.clock)
    if a.holes:
        x, shrink, filling = shrunk_start(
            objective, x, shrink, settings.seed, loop.clock, loop.progress
        )
    run = Run(method.name, method.begin(*x, a.norm, False), (), a.norm, shrink or 0.0)
    if objective.costly(rank) and not shrink and not loop.clock.out_of_time():
        loop.progress(Progress("trying NMF"))
        nmf = nmf_near(objective, x, settings, loop.clock.out_of_time)
        run = _from_nmf(method, nmf, _lifted_nmf(objective, nmf, settings), run)
    return run, filling


def _lifted_nmf(objective: Objective, nmf: Iterate, settings: Settings) -> Answer:
    return lift(objective, (nmf.u, nmf.v), nmf.value, 0, settings.tol, "hals")


def _from_nmf(method: Method, nmf: Iterate, best: Answer, run: Run) -> Run:
    state = method.begin(nmf.u.astype(float), nmf.v.astype(float), best.errors.residual, True)
    run = run._replace(method=method.name, state=state, strictness=1.0)
    return run._replace(from_nmf=True, nmf=nmf, best=(best.factors, best.solver))


def in_data_units(problem: Problem, answer: Answer) -> Answer:
    """With --scale undone, and the sign and the errors found anew. The loss stays as it was."""
    if problem.scales is None:
        return answer
    a, (u, s, v) = problem.matrix, answer.factors
    x = balanced(*problem.unscaled(u * s, v))
    (u, s, v), least = certified(a, as_svd(*x))
    return answer._replace(factors=Svd(u, s, v), min_entry=least, errors=errors(a, u * s, v))


def rough_start(objective: Objective, rank: int, seed: int, clock: Clock) -> Factors:
    u, v, *_ = truncated_svd(objective.surrogate(), rank, _ROUGH_START, seed, clock.out_of_time)
    return u * objective.sizes[0], v * objective.sizes[1]


def _method_for(objective: Objective, settings: Settings) -> str:
    if settings.method == "alternating":
        return Alternating.name
    return ActiveSet.name if objective.plain and core.vector_bits() else Proximal.name


def _against_nmf(objective: Objective, method: Method, outcome: Outcome, loop: Loop) -> Outcome:
    settings, (best, stop_reason, run, _) = loop.settings, outcome
    if run.from_nmf or settings.method != "tangent" or stop_reason != StopReason.TOLERANCE:
        return outcome
    loop.progress(Progress("trying NMF"))
    nmf = nmf_candidate(objective, best, run, settings, loop.clock.out_of_time)
    outcome = outcome._replace(run=run._replace(nmf=nmf))
    if nmf is None or nmf.value > _FAR_BEHIND * best.value:
        return outcome
    if nmf.value < best.value / (1 + _WORTH_A_CHANGE * settings.tol * objective.plain) ** 2:
        best = _better(best, _lifted_nmf(objective, nmf, settings))
    if objective.plain or len(run.history) >= settings.max_iter:
        return outcome._replace(answer=best)
    return _finished(objective, method, _from_nmf(method, nmf, best, run), loop)


def _finished(objective: Objective, method: Method, run: Run, loop: Loop) -> Outcome:
    """The method's answer, or the best of the runs before it if that is better."""
    earlier = run.best and measured(objective, *certified(objective.a, run.best[0]), run.best[1])
    rival = earlier if earlier and objective.costly(len(earlier.factors.s)) else None
    outcome = loop.iterate(objective, method, run, rival)
    answer, run = _better(earlier or outcome.answer, outcome.answer), outcome.run
    if outcome.stuck and outcome.stop_reason == StopReason.TOLERANCE:
        # Where the working set goes round in circles, the penalty still gets there.
        method, rank = Proximal(objective, loop.settings), int(run.state["rank"])
        x = (run.state[name][:, :rank].astype(float) for name in "uv")
        state = method.begin(next(x), next(x), run.history[-1][0], True)
        run = run._replace(method=method.name, state=state, best=(answer.factors, answer.solver))
        return _finished(objective, method, run._replace(strictness=1.0), loop)
    if not math.isfinite(answer.value):  # a line of X is zero, which the loss forbids
        u, v = (side[:, None] for side in objective.expected)
        answer = lift(objective, (u, v), objective.at_zero, 0, loop.settings.tol, method.name)
    if objective.plain and answer.errors.residual >= objective.a.norm * (1 - ROUNDING_LEVEL):
        answer = measured(
            objective, _zero(objective.a), 0.0, answer.solver
        )  # nothing is above zero
    return outcome._replace(answer=answer)


def _zero(a: Matrix) -> Svd:
    return Svd(np.zeros((a.shape[0], 0)), np.zeros(0), np.zeros((a.shape[1], 0)))


def _better(answer: Answer, other: Answer) -> Answer:
    return other if other.value < answer.value else answer
