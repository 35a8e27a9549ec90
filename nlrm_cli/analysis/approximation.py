"""The main job: the closest nonnegative matrix of a rank."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from nlrm_cli.diagnostics.description import (
    check_rank,
    describe_fit,
    describe_loss,
    fitted_state,
    model_arrays,
)
from nlrm_cli.diagnostics.holes import warnings_about_holes
from nlrm_cli.diagnostics.zeros import zero_thresholds
from nlrm_cli.host.clock import StopReason
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.factors import complete
from nlrm_cli.model.problem import Problem, open_problem
from nlrm_cli.options.calls import ApproximateOptions
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.progress import OnProgress
from nlrm_cli.options.settings import Settings, Solving
from nlrm_cli.rank.held_out import validate_problem
from nlrm_cli.rank.target import least_rank_within
from nlrm_cli.result import Report, Result, new_report, with_state
from nlrm_cli.solver.checkpoint import is_own_checkpoint
from nlrm_cli.solver.lift import Answer
from nlrm_cli.solver.solve import Solution, in_data_units, solve
from nlrm_cli.storage.svd import TruncatedSvd, truncated_svd
from nlrm_cli.table import as_table


@taking(ApproximateOptions)
def approximate(options: ApproximateOptions) -> Result:
    """Find a matrix X that is close to `a`, has this rank, and has no negative entry.

    Parameters
    ----------
    <options>

    Returns
    -------
    Result
        X is ``(result.U * result.s) @ result.Vt``, or ``reconstruct(result)``. Its error is
        ``result.relative_residual``, no such matrix is closer than ``result.lower_bound``, and
        ``result.report`` has every other figure.

    Raises
    ------
    InputError
        If the data cannot be fitted as it is. The message names the entry and the way out.
    OptionError
        If an option is unknown, or makes no sense alone or with the others.

    See Also
    --------
    parts : Nonnegative components that can be read as materials, sources or programmes.
    transform : Describe new samples with the components of a result.

    Examples
    --------
    >>> import numpy as np, nlrm
    >>> counts = np.random.default_rng(0).poisson(0.5, (60, 40))
    >>> result = nlrm.approximate(counts, 5)
    >>> x = nlrm.reconstruct(result)
    >>> bool(x.min() >= 0), int(np.linalg.matrix_rank(x))
    (True, 5)
    >>> result.lower_bound <= result.relative_residual
    True
    """
    with open_problem(as_table(options.a), options) as problem:
        result = choose_and_fit(problem, options, options.announce)
    discard_checkpoint(options, result.converged)
    return result


def choose_and_fit(problem: Problem, options: ApproximateOptions, progress: OnProgress) -> Result:
    began = time.perf_counter()
    if (target := options.target_residual) is not None:
        options = options.with_shrink_or_none()  # a chosen one could keep the target out of reach
        choice = least_rank_within(problem, target, options, progress)
    elif options.rank == "auto":
        choice = validate_problem(problem, options.unlimited(), progress)
    else:
        return fit(problem, options.rank, options, progress)
    seconds = time.perf_counter() - began
    result = fit(problem, choice["rank"], options, progress)
    result.report["rank_choice"] = choice
    result.report["seconds"]["rank_choice"] = seconds
    return result


def fit(problem: Problem, rank: Any, settings: Settings, progress: OnProgress) -> Result:
    rank = check_rank(rank, problem)
    problem.reserve_memory(rank)
    solution = solve(problem.objective, rank, settings, progress, problem.shrink(settings))
    answer = in_data_units(problem, solution.answer)
    factors = answer.factors
    u, v = (complete(side, rank) for side in problem.restore(factors.u, factors.v))
    s = np.append(problem.in_units(factors.s), np.zeros(rank - len(factors.s)))

    arrays = model_arrays(problem)
    axis = problem.model.axis or (problem.table.samples if problem.table.holds("cells") else None)
    svd, svd_residual = _svd_of_the_data(
        problem, rank, settings, solution, needs_factors=bool(axis)
    )
    if axis and svd:
        arrays["zero_thresholds"] = zero_thresholds(problem, svd.factors, axis)
    if svd_residual is not None:
        svd_residual = float(problem.relative(min(svd_residual, answer.errors.residual)))

    state = fitted_state(problem, solution.shrink)
    report = new_report(
        "approximate",
        **describe_fit(problem, settings, state, rank, factors.pair, answer.errors),
        effective_rank=int(np.count_nonzero(s)),
        svd_relative_residual=svd_residual,
        singular_values=s.tolist(),
        **_describe_solution(problem, solution, answer, rank),
    )
    report["seconds"] |= {"solve": solution.solve_seconds, "bound": solution.bound_seconds}
    report["warnings"] += solution.warnings
    report["warnings"] += warnings_about_holes(problem, factors.pair, rank, solution.filling)
    signs = _signs(u)
    u = u * signs + 0.0  # adding zero turns -0.0 into 0.0
    vt = np.ascontiguousarray(v.T) * signs[:, None] + 0.0
    table = problem.table
    return with_state(
        Result(u, s, vt, report, table.row_labels, table.column_labels, arrays), state
    )


def _svd_of_the_data(
    problem: Problem, rank: int, settings: Settings, solution: Solution, needs_factors: bool
) -> tuple[TruncatedSvd | None, float | None]:
    """Return the truncated SVD of `problem.matrix` and its residual, as far as they exist."""
    a = problem.matrix
    solver_had_it = not problem.scaled and problem.objective.is_least_squares
    if solver_had_it and (solution.svd or not needs_factors or not a.norm):
        return solution.svd, solution.svd_residual
    if a.holes or not a.norm:
        return None, None
    svd = truncated_svd(a, min(rank, *a.shape), settings.tol, settings.seed)
    return svd, svd.residual


def _describe_solution(problem: Problem, solution: Solution, answer: Answer, rank: int) -> Report:
    """Return the report's keys about the solve.

    `answer` is the solution's, in the units of `problem.matrix`.
    """
    bound = solution.lower_bound if problem.is_unscaled_least_squares else None
    residuals = answer.errors.leading
    residuals = np.pad(residuals, (0, rank - len(residuals)), "edge")
    norm = problem.objective.a.norm or 1
    return {
        "solver": answer.solver,
        "loss": describe_loss(problem, answer.loss, solution.lower_bound),
        "lower_bound": None if bound is None else float(problem.relative(bound)),
        "lower_bound_method": solution.bound_method,
        "optimality_gap": answer.errors.residual / bound - 1 if bound else None,
        "min_entry": problem.least_entry(answer.min_entry),
        "scaled_singular_values": _scaled_values(problem, solution, rank),
        "relative_residuals": problem.relative(residuals).tolist(),
        "converged": solution.stop_reason == StopReason.TOLERANCE,
        "stop_reason": solution.stop_reason.value,
        "iterations": len(solution.history),
        "resumed_at": solution.resumed_at,
        "history": [
            {"relative_residual": residual / norm, "relative_negative_part": negative / norm}
            for residual, negative in solution.history
        ],
    }


def discard_checkpoint(settings: Solving, converged: bool) -> None:
    """Remove a finished run's checkpoint, which is of no use to tomorrow's run on new data."""
    if settings.checkpoint and converged and is_own_checkpoint(settings.checkpoint):
        with suppress(OSError):
            Path(settings.checkpoint).resolve().unlink()


def _scaled_values(problem: Problem, solution: Solution, rank: int) -> list[float] | None:
    """Return the singular values of X whitened, which is where a floor of noise shows."""
    objective = problem.objective
    if not problem.scaled and not objective.a.weighted and problem.model.loss != "kl":
        return None
    values = objective.whitened(*solution.answer.factors.pair).s * problem.shrink_unit
    return [*values.tolist(), *[0.0] * (rank - len(values))]


def _signs(u: Array) -> Array:
    """Return the signs that make each component's largest entry in U positive."""
    return np.where(u[np.abs(u).argmax(axis=0), np.arange(u.shape[1])] >= 0, 1.0, -1.0)
