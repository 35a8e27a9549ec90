"""NLRM beside the truncated SVD and the NMF baselines."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, cast

import numpy as np

from nlrm_cli.analysis.approximation import discard_checkpoint, fit
from nlrm_cli.baselines.loop import Budget, Fit
from nlrm_cli.baselines.rules import RULES
from nlrm_cli.baselines.starts import Job, in_paper_order, run_starts
from nlrm_cli.diagnostics.description import check_rank, describe_input, fitted_model
from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.kernels.arrays import FactorPair
from nlrm_cli.model.problem import Problem, open_problem
from nlrm_cli.options.calls import CompareOptions, Contest
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.progress import OnProgress, Progress
from nlrm_cli.options.settings import Settings
from nlrm_cli.result import Report, new_report
from nlrm_cli.result.report_types import ComparisonReport
from nlrm_cli.solver.method import ROUNDING_LEVEL
from nlrm_cli.storage.residuals import errors
from nlrm_cli.storage.signs import count_negative, row_minima
from nlrm_cli.storage.svd import truncated_svd
from nlrm_cli.table import as_table

# An NMF start has converged when ten steps together gain under a few tolerances: one for each so
# many entries, within limits. Looser leaves the baselines short of the paper's figures; tighter
# takes twice as long for the fourth digit, which only a small matrix can afford.
_ENTRIES_PER_TOLERANCE = 50_000
_LEAST_TOLERANCES = 0.2
_MOST_TOLERANCES = 3


@dataclass(frozen=True, eq=False)
class Comparison:
    """`results` has one row for each rank and method, as in the report.

    `factors[rank, method]` is the best start's (left, right), with A ≈ left @ right and the
    largest component first.
    """

    results: list[Report]
    factors: dict[tuple[int, str], FactorPair]
    report: ComparisonReport


@taking(CompareOptions)
def compare(options: CompareOptions) -> Comparison:
    """Fit `a` at each rank by NLRM, by the truncated SVD and by NMF, all under the same loss.

    With weights, holes or another loss, the only NMF is "hals", which then takes coordinate Newton
    steps. With holes there is no SVD. There is no shrinkage unless `shrink` asks for it.

    Parameters
    ----------
    <options>

    Returns
    -------
    Comparison
        `results` has a row for each rank and method, and `factors` has each one's best factors.

    Examples
    --------
    >>> import numpy as np, nlrm
    >>> a = np.random.default_rng(0).random((40, 30))
    >>> rows = nlrm.compare(a, 10, methods="hals", starts=2).results
    >>> [row["method"] for row in sorted(rows, key=lambda row: row["mean"])]
    ['svd', 'nlrm', 'hals']
    """
    with open_problem(as_table(options.a), options) as problem:
        comparison = compare_problem(problem, options, options.announce)
    discard_checkpoints(options, comparison.report)
    return comparison


def compare_problem(problem: Problem, contest: CompareOptions, progress: OnProgress) -> Comparison:
    if not problem.matrix.norm:
        raise InputError(f"{problem.table.name}: every entry is zero; there is nothing to compare")
    methods = _methods_for(problem, contest)
    settings = contest.with_shrink_or_none()
    ranks = sorted({check_rank(rank, problem) for rank in cast(list[int], contest.ranks)})
    rows: dict[tuple[int, str], Report] = {}
    factors: dict[tuple[int, str], FactorPair] = {}
    stop_reason = "tolerance"
    warnings = list(problem.warnings)
    for rank in ranks:
        result = fit(problem, rank, _for_rank(settings, rank), progress)
        report = result.report
        warnings = warnings + result.warnings
        stop_reason = stop_reason if result.converged else result.stop_reason
        factors[rank, "nlrm"] = result.U * result.s, result.Vt
        rows[rank, "nlrm"] = _row([result.relative_residual], report["seconds"]["solve"]) | {
            "min_entry": result.min_entry,
            "stopped_by_limit": int(not result.converged),
            "lower_bound": result.lower_bound,
            "loss": report["loss"]["value"],
            "relative_residuals": report["relative_residuals"],
        }
        if not problem.matrix.holes:
            rows[rank, "svd"], factors[rank, "svd"] = _svd_row(problem, rank, settings)

    starts = range(contest.starts)
    jobs = [
        Job(r, m, (settings.seed, r, start)) for r in ranks for m in methods for start in starts
    ]
    tolerances = math.prod(problem.matrix.shape) / _ENTRIES_PER_TOLERANCE
    tol = settings.tol * min(max(tolerances, _LEAST_TOLERANCES), _MOST_TOLERANCES)
    budget = Budget(tol, contest.baseline_max_iter, settings.time_limit)
    fits = _announced(
        run_starts(problem.objective, jobs, budget, settings.thread_count), jobs, progress
    )
    for rank, method, _ in jobs[:: contest.starts]:
        rows[rank, method], factors[rank, method] = _nmf_row(problem, islice(fits, contest.starts))
    next(fits, None)  # lets the processes go

    results = [
        {"rank": rank, "method": method} | rows[rank, method]
        for rank in ranks
        for method in ("nlrm", "svd", *methods)
        if (rank, method) in rows
    ]
    summary = new_report(
        "compare",
        input=describe_input(problem, settings),
        model=fitted_model(problem, problem.shrink(settings) or 0.0).as_report(),
        ranks=ranks,
        **contest.reported("run"),
        results=results,
        converged=stop_reason == "tolerance",
        stop_reason=stop_reason,
        warnings=list(dict.fromkeys(warnings)),
    )
    return Comparison(results, factors, summary)


def discard_checkpoints(settings: Settings, report: Mapping[str, Any]) -> None:
    for rank in report["ranks"]:
        discard_checkpoint(_for_rank(settings, rank), report["converged"])


def _for_rank(settings: Settings, rank: int) -> Settings:
    return replace(settings, checkpoint=settings.checkpoint and f"{settings.checkpoint}.rank{rank}")


def _methods_for(problem: Problem, contest: Contest) -> list[str]:
    methods = [method for method in RULES if method in contest.methods]
    if problem.objective.is_least_squares or not methods:
        return methods
    if len(methods) < len(RULES) and not {"hals", "a-hals"} >= set(methods):
        raise OptionError(
            "with weights, holes or another loss, the only NMF to compare with is HALS; "
            "leave out --methods"
        )
    return ["hals"]


def _announced(fits: Iterator[Fit], jobs: list[Job], progress: OnProgress) -> Iterator[Fit]:
    began = time.perf_counter()
    for done, job in enumerate(jobs):
        left = (time.perf_counter() - began) * (len(jobs) - done) / done if done else None
        stage = f"{job.method} at rank {job.rank}, start {done + 1} of {len(jobs)}"
        progress(Progress(stage, seconds_left=left))
        yield next(fits)
    yield from fits


def _row(residuals: list[float], seconds: float) -> Report:
    return {
        "mean": float(np.mean(residuals)),
        "min": float(min(residuals)),
        "max": float(max(residuals)),
        "seconds": seconds,
        "min_entry": 0.0,
        "negative_share": 0.0,
        "starts": len(residuals),
        "stopped_by_limit": 0,
        "lower_bound": None,
        "loss": None,
    }


def _measured(problem: Problem, x: FactorPair, rank: int) -> tuple[Report, FactorPair]:
    """Return a method's figures and its factors in the user's units.

    `x` are factors of the objective's own matrix.
    """
    a = problem.matrix
    objective = problem.objective
    u, v = problem.unscaled(*x)
    leading = problem.relative(errors(a, u, v).leading)
    least = row_minima(a, u, v).min()
    loss = None  # the other losses are not defined for the SVD's negative entries
    if objective.is_least_squares:
        loss = problem.reported_loss(errors(objective.a, *x).residual ** 2 / 2)
    elif least >= -ROUNDING_LEVEL * a.norm:
        loss = problem.reported_loss(float(objective.row_losses(*x).sum()))
    left, right = problem.restore(problem.in_units(u), v)
    row = {
        "min_entry": problem.least_entry(least),
        "loss": loss,
        "relative_residuals": np.pad(leading, (0, rank - len(leading)), mode="edge").tolist(),
    }
    return row, (left, right.T)


def _svd_row(problem: Problem, rank: int, settings: Settings) -> tuple[Report, FactorPair]:
    a = problem.objective.a
    began = time.perf_counter()
    x = truncated_svd(a, min(rank, *a.shape), settings.tol, settings.seed).factors
    seconds = time.perf_counter() - began
    row, factors = _measured(problem, x, rank)
    negative = count_negative(a, *x, below=-ROUNDING_LEVEL * a.norm)
    row["negative_share"] = negative / float(np.prod(problem.source.shape, dtype=float))
    return _row(row["relative_residuals"][-1:], seconds) | row, factors


def _nmf_row(problem: Problem, fits: Iterable[Fit]) -> tuple[Report, FactorPair]:
    residuals = []
    seconds = []
    losses = []
    stopped = 0
    for start in fits:  # only the best start's factors are held
        x = problem.unscaled(start.w, start.v)
        residuals.append(problem.relative(errors(problem.matrix, *x).residual))
        seconds.append(start.seconds)
        losses.append(start.loss)
        stopped += not start.converged
        if start.loss == min(losses):
            best = in_paper_order(start)
    row, factors = _measured(problem, (best.w, best.v), best.w.shape[1])
    return _row(residuals, float(np.mean(seconds))) | row | {"stopped_by_limit": stopped}, factors
