"""The main job: the closest nonnegative matrix of a rank."""

import time
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np

from nlrm_cli.analysis.cross_validation import validate_problem
from nlrm_cli.analysis.description import check_rank, describe_input, warnings_for
from nlrm_cli.analysis.target_rank import least_rank_within
from nlrm_cli.arrays import Array
from nlrm_cli.errors import OptionError, ResourceError
from nlrm_cli.machine import available_memory, format_size
from nlrm_cli.matrix.problem import Problem, open_problem
from nlrm_cli.progress import OnProgress, ignore_progress
from nlrm_cli.result import Report, Result, new_report
from nlrm_cli.settings import Options, Settings, check_between, check_whole
from nlrm_cli.solver.factors import complete
from nlrm_cli.solver.loop import StopReason
from nlrm_cli.solver.solve import Solution, solve
from nlrm_cli.table import as_table

Rank = int | Literal["auto"] | None

# Factors, their earlier values, their pulls and the repair's trials, at the least.
_FACTOR_COPIES = 10


def approximate(
    a: Any,
    rank: Rank = None,
    *,
    target_residual: float | None = None,
    progress: OnProgress | None = None,
    **options: Unpack[Options],
) -> Result:
    """The closest matrix to `a` that has this rank and no negative entry.

    `a` is a NumPy array, a SciPy sparse matrix, a pandas DataFrame, an h5py dataset, a Dask array
    or a `Table` from `read_matrix`. `rank="auto"` chooses by cross-validation; `target_residual`,
    in place of a rank, finds the least rank with that relative residual. The options are those of
    the command line: `tol`, `max_iter`, `time_limit`, `method`, `seed`, `negative`, `missing`,
    `threads`, `memory`, `checkpoint` and `scheduler`.
    """
    settings = Settings.of(options)
    check_rank_request(rank, target_residual)
    with open_problem(as_table(a), settings) as problem:
        result = choose_and_fit(
            problem, rank, target_residual, settings, progress or ignore_progress
        )
    discard_checkpoint(settings, result.converged)
    return result


def check_rank_request(rank: Rank, target_residual: float | None) -> None:
    if (rank is None) == (target_residual is None):
        raise OptionError("give either --rank (a number, or auto) or --target-residual")
    if target_residual is not None:
        check_between("--target-residual", target_residual, 0, 1)
    elif rank != "auto":
        check_whole("--rank", rank, least=1)


def choose_and_fit(
    problem: Problem,
    rank: Rank,
    target_residual: float | None,
    settings: Settings,
    progress: OnProgress,
) -> Result:
    choice, began = None, time.perf_counter()
    if target_residual is not None:
        choice = least_rank_within(problem, target_residual, settings, progress)
    elif rank == "auto":
        choice = validate_problem(problem, settings, progress).report
    seconds = time.perf_counter() - began
    result = fit(problem, choice["rank"] if choice else rank, settings, progress)
    if choice:
        result.report["rank_choice"], result.report["seconds"]["rank_choice"] = choice, seconds
    return result


def fit(
    problem: Problem, rank: Any, settings: Settings, progress: OnProgress, with_bound: bool = True
) -> Result:
    rank = check_rank(rank, problem)
    _reserve_memory(problem, rank)
    solution = solve(problem.matrix, rank, settings, progress, with_bound)
    factors = solution.answer.factors
    u, v = (complete(side, rank) for side in problem.restore(factors.u, factors.v))
    s = np.append(problem.unscale(factors.s), np.zeros(rank - len(factors.s)))
    signs = _signs(u)
    report = _report(problem, solution, s, settings)
    table = problem.table
    vt = np.ascontiguousarray(v.T) * signs[:, None] + 0.0  # adding zero turns -0.0 into 0.0
    return Result(u * signs + 0.0, s, vt, report, table.row_labels, table.column_labels)


def discard_checkpoint(settings: Settings, converged: bool) -> None:
    """A finished run's checkpoint would only be refused by tomorrow's run on new data."""
    if settings.checkpoint and converged:
        Path(settings.checkpoint).unlink(missing_ok=True)


def _signs(u: Array) -> Array:
    """Each component's largest entry in U is positive."""
    return np.where(u.max(axis=0) >= -u.min(axis=0), 1.0, -1.0)


def _reserve_memory(problem: Problem, rank: int) -> None:
    needed = 8 * rank * (_FACTOR_COPIES * sum(problem.matrix.shape) + 2 * sum(problem.source.shape))
    if needed > 2**28 and needed > (free := available_memory()):
        raise ResourceError(
            f"{problem.table.name}: the factors at rank {rank} need {format_size(needed)} and "
            f"{format_size(free)} is free; lower --rank"
        )
    problem.matrix.reserve(needed)


def _report(problem: Problem, solution: Solution, s: Array, settings: Settings) -> Report:
    answer, rank = solution.answer, len(s)

    def relative(value: float | None) -> float | None:
        return None if value is None else float(problem.relative(value))

    leading = np.pad(answer.residuals, (0, rank - len(answer.residuals)), mode="edge")
    return new_report(
        "approximate",
        input=describe_input(problem, settings),
        rank=rank,
        effective_rank=int(np.count_nonzero(s)),
        rank_choice=None,
        method=settings.method,
        tol=float(settings.tol),
        seed=int(settings.seed),
        relative_residual=relative(answer.residual),
        residual=float(problem.unscale(answer.residual)),
        residual_over="observed entries" if problem.matrix.holes else "all entries",
        svd_relative_residual=relative(solution.svd_residual),
        lower_bound=relative(solution.lower_bound),
        lower_bound_method=solution.bound_method,
        optimality_gap=answer.residual / solution.lower_bound - 1 if solution.lower_bound else None,
        min_entry=problem.least_entry(answer.min_entry),
        singular_values=s.tolist(),
        relative_residuals=problem.relative(leading).tolist(),
        converged=solution.stop_reason == StopReason.TOLERANCE,
        stop_reason=solution.stop_reason.value,
        iterations=len(solution.history),
        resumed_at=solution.resumed_at,
        seconds={
            "read": problem.table.read_seconds + problem.survey_seconds,
            "rank_choice": 0.0,
            "solve": solution.solve_seconds,
            "bound": solution.bound_seconds,
        },
        history=[
            {"relative_residual": relative(residual), "relative_negative_part": relative(negative)}
            for residual, negative in solution.history
        ],
        warnings=warnings_for(problem, rank),
    )
