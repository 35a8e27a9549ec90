"""The main job: the closest nonnegative matrix of a rank."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from nlrm_cli.diagnostics.description import check_rank, describe_fit, describe_loss, model_arrays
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
from nlrm_cli.result import Result, new_report
from nlrm_cli.solver.checkpoint import is_own_checkpoint
from nlrm_cli.solver.solve import Solution, in_data_units, reserve_memory, solve
from nlrm_cli.storage.svd import truncated_svd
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


def choose_and_fit(problem: Problem, settings: ApproximateOptions, progress: OnProgress) -> Result:
    choice, began, rank = None, time.perf_counter(), settings.rank
    if (target_residual := settings.target_residual) is not None:
        settings = settings.with_shrink_or_none()  # a chosen one could keep the target out of reach
        choice = least_rank_within(problem, target_residual, settings, progress)
    elif rank == "auto":
        choice = validate_problem(problem, settings.unlimited(), progress)
    seconds = time.perf_counter() - began
    result = fit(problem, choice["rank"] if choice else rank, settings, progress)
    if choice:
        result.report["rank_choice"], result.report["seconds"]["rank_choice"] = choice, seconds
    return result


def fit(problem: Problem, rank: Any, settings: Settings, progress: OnProgress) -> Result:
    rank = check_rank(rank, problem)
    reserve_memory(problem, rank)
    solution = solve(problem.objective, rank, settings, progress, problem.shrink(settings))
    answer, a = in_data_units(problem, solution.answer), problem.matrix
    factors = answer.factors
    u, v = (complete(side, rank) for side in problem.restore(factors.u, factors.v))
    s = np.append(problem.in_units(factors.s), np.zeros(rank - len(factors.s)))

    svd, svd_residual = solution.start, solution.svd_residual
    axis = problem.model.axis or (problem.table.samples if problem.table.holds("cells") else None)
    if problem.objective.a is not a or not problem.objective.is_least_squares:
        svd, svd_residual = None, None
    if not svd and a.norm and not a.holes and (axis or svd_residual is None):
        svd = truncated_svd(a, min(rank, *a.shape), settings.tol, settings.seed)
        svd_residual = min(svd.residual, answer.errors.residual)
    arrays = model_arrays(problem)
    if axis and svd:
        arrays["zero_thresholds"] = zero_thresholds(problem, svd[:2], axis)

    def relative(value: float | None) -> float | None:
        return None if value is None else float(problem.relative(value))

    bound, leading = (
        solution.lower_bound if problem.is_unscaled_least_squares else None,
        answer.errors.leading,
    )
    even, x = problem.objective.a.norm or 1, (factors.u * factors.s, factors.v)
    report = new_report(
        "approximate",
        **describe_fit(problem, settings, rank, x, answer.errors, solution.shrink),
        effective_rank=int(np.count_nonzero(s)),
        solver=answer.solver,
        loss=describe_loss(problem, answer.loss, solution.lower_bound),
        svd_relative_residual=relative(svd_residual),
        lower_bound=relative(bound),
        lower_bound_method=solution.bound_method,
        optimality_gap=answer.errors.residual / bound - 1 if bound else None,
        min_entry=problem.least_entry(answer.min_entry),
        singular_values=s.tolist(),
        scaled_singular_values=_scaled_values(problem, solution, rank),
        relative_residuals=problem.relative(
            np.pad(leading, (0, rank - len(leading)), "edge")
        ).tolist(),
        converged=solution.stop_reason == StopReason.TOLERANCE,
        stop_reason=solution.stop_reason.value,
        iterations=len(solution.history),
        resumed_at=solution.resumed_at,
        history=[
            {"relative_residual": residual / even, "relative_negative_part": negative / even}
            for residual, negative in solution.history
        ],
    )
    report["seconds"] |= {"solve": solution.solve_seconds, "bound": solution.bound_seconds}
    report["warnings"] += [
        *solution.warnings,
        *warnings_about_holes(problem, x, rank, solution.filling),
    ]
    signs, table = _signs(u), problem.table
    vt = np.ascontiguousarray(v.T) * signs[:, None] + 0.0  # adding zero turns -0.0 into 0.0
    return Result(u * signs + 0.0, s, vt, report, table.row_labels, table.column_labels, arrays)


def discard_checkpoint(settings: Solving, converged: bool) -> None:
    """A finished run's checkpoint is of no use to tomorrow's run on new data."""
    if settings.checkpoint and converged and is_own_checkpoint(settings.checkpoint):
        with suppress(OSError):
            Path(settings.checkpoint).resolve().unlink()


def _scaled_values(problem: Problem, solution: Solution, rank: int) -> list[float] | None:
    """Of X where the model makes the noise even, which is where a floor of noise shows."""
    objective, (u, s, v) = problem.objective, solution.answer.factors
    if not problem.scaled and not objective.a.weighted and problem.model.loss != "kl":
        return None
    even = objective.whitened(u * s, v).s * problem.shrink_unit
    return [*even.tolist(), *[0.0] * (rank - len(even))]


def _signs(u: Array) -> Array:
    """Each component's largest entry in U is positive."""
    return np.where(u[np.abs(u).argmax(axis=0), np.arange(u.shape[1])] >= 0, 1.0, -1.0)
