"""One solve from start to bound, on a matrix that is ready for it."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nlrm_cli.matrix.base import Matrix
from nlrm_cli.progress import OnProgress, Progress
from nlrm_cli.settings import MethodName, Settings
from nlrm_cli.solver.alternating import Alternating
from nlrm_cli.solver.bound import is_direct, lower_bound
from nlrm_cli.solver.checkpoint import Checkpoint, Run
from nlrm_cli.solver.factors import Svd
from nlrm_cli.solver.loop import Clock, StopReason, iterate
from nlrm_cli.solver.method import Method
from nlrm_cli.solver.repair import Answer
from nlrm_cli.solver.rival import better_of_nmf
from nlrm_cli.solver.start import truncated_svd
from nlrm_cli.solver.tangent import Tangent

METHODS: dict[MethodName, Callable[[Matrix, Settings], Method]] = {
    "tangent": Tangent,
    "alternating": Alternating,
}


@dataclass(frozen=True, eq=False)
class Solution:
    """Every figure is absolute, on the scale of the matrix that was solved."""

    answer: Answer
    stop_reason: StopReason = StopReason.TOLERANCE
    history: tuple[tuple[float, float], ...] = ()
    svd_residual: float | None = 0.0
    lower_bound: float | None = 0.0
    bound_method: str | None = "direct"
    resumed_at: int | None = None
    solve_seconds: float = 0.0
    bound_seconds: float = 0.0


def solve(
    a: Matrix, rank: int, settings: Settings, progress: OnProgress, with_bound: bool = True
) -> Solution:
    m, n = a.shape
    if a.norm == 0:
        return Solution(
            Answer(Svd(np.zeros((m, 0)), np.zeros(0), np.zeros((n, 0))), np.zeros(1), 0.0)
        )
    clock = Clock(time.perf_counter(), settings.time_limit)
    method = METHODS[settings.method](a, settings)
    checkpoint = Checkpoint(settings.checkpoint, a, rank, settings) if settings.checkpoint else None
    rank = min(rank, m, n)
    run = resumed = checkpoint.load() if checkpoint else None
    if run is None:
        progress(Progress("starting"))
        start = truncated_svd(a, rank, settings.tol, settings.seed, clock.out_of_time)
        run = Run(method.begin(start), (), start.residual)
        del start
    answer, stop_reason, run = iterate(a, method, run, settings, clock, progress, checkpoint)
    if settings.method == "tangent" and stop_reason == StopReason.TOLERANCE and run.history[1:]:
        answer = better_of_nmf(a, answer, run, settings, clock.out_of_time)
    solved = time.perf_counter()

    bound = bound_method = None
    affordable = is_direct(a, rank) or stop_reason != StopReason.TIME_LIMIT
    if with_bound and affordable and not a.holes:
        progress(Progress("bounding"))
        multipliers = method.multipliers(run.state) if len(run.history) > 1 else None
        bound = lower_bound(a, rank, answer, run.svd_residual, multipliers, settings.tol)
        bound_method = "direct" if is_direct(a, rank) else "randomized"
    return Solution(
        answer,
        stop_reason,
        run.history,
        # An iterative start can end a hair above the SVD, which no answer of the rank can beat.
        None if a.holes else min(run.svd_residual, answer.residual),
        bound,
        bound_method,
        len(resumed.history) if resumed else None,
        solved - clock.started,
        time.perf_counter() - solved,
    )
