"""The NLRM fit that stands beside the parts, to say what their being nonnegative costs.

It has no say in the parts. They are a nonnegative matrix of their rank themselves, so where no
solve is made, or it ends further off, their own figures stand.
"""

import time

from nlrm_cli.diagnostics.description import describe_loss
from nlrm_cli.host.clock import Clock, StopReason
from nlrm_cli.model.problem import Problem
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.result import as_dict
from nlrm_cli.result.report_types import PartsReport
from nlrm_cli.solver.bound.certificate import Guidance, bound_method, lower_bound
from nlrm_cli.solver.nmf_rival import Rival
from nlrm_cli.solver.solve import in_data_units, solve
from nlrm_cli.storage.svd import TruncatedSvd

# Parts within this many times the SVD's residual leave NLRM nothing to gain that is worth a solve.
_NEAR_THE_SVD = 1.01


def add_nlrm(
    report: PartsReport,
    problem: Problem,
    options: PartsOptions,
    nmf: Rival | None = None,
    svd: TruncatedSvd | None = None,
) -> None:
    """Add its figures to the report. `nmf` is the parts, if they are of this very problem."""
    objective = problem.objective
    rank = min(report["rank"], *objective.a.shape)
    if options.forces_nlrm or nmf is None:
        _add_solve(report, problem, options, rank, nmf, svd)
    elif svd and nmf.loss <= (_NEAR_THE_SVD * svd.residual) ** 2 / 2:
        if options.bound and not svd.cut_short:
            began = time.perf_counter()
            clock = Clock(options.time_limit)
            bound = lower_bound(objective.a, rank, Guidance.of_svd(svd), options.tol, clock)
            _add_bound(report, problem, rank, bound)
            report["seconds"]["bound"] = time.perf_counter() - began
    elif not objective.costly(rank):  # or else NLRM would begin at the parts, and hardly move
        _add_solve(report, problem, options, rank, nmf, svd)


def _add_solve(
    report: PartsReport,
    problem: Problem,
    options: PartsOptions,
    rank: int,
    nmf: Rival | None,
    svd: TruncatedSvd | None,
) -> None:
    solution = solve(problem.objective, rank, options, options.announce, svd=svd, nmf=nmf)
    loss = describe_loss(problem, solution.answer.loss)
    of_parts = report["loss"]["value"]
    if loss["value"] is not None and (of_parts is None or loss["value"] < of_parts):
        residual = in_data_units(problem, solution.answer).errors.residual
        report["nlrm"]["relative_residual"] = float(problem.relative(residual))
        report["nlrm"]["loss"]["value"] = loss["value"]
    if solution.lower_bound is not None:
        _add_bound(report, problem, rank, solution.lower_bound)
    report["seconds"] |= {"solve": solution.solve_seconds, "bound": solution.bound_seconds}
    report["warnings"] += solution.warnings
    if report["converged"] and solution.stop_reason != StopReason.TOLERANCE:
        report["converged"] = False
        as_dict(report)["stop_reason"] = solution.stop_reason.value


def _add_bound(report: PartsReport, problem: Problem, rank: int, bound: float) -> None:
    """Add a bound to the report.

    `bound` is on the residual of the objective's matrix, and holds for every NMF too.
    """
    beside = report["nlrm"]
    report["loss"]["lower_bound"] = beside["loss"]["lower_bound"] = problem.reported_loss(
        bound**2 / 2
    )
    beside["lower_bound_method"] = bound_method(problem.objective.a, rank)
    if problem.is_unscaled_least_squares:
        beside["lower_bound"] = float(problem.relative(bound))
