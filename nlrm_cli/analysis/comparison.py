"""NLRM beside the truncated SVD and the NMF baselines."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Unpack

import numpy as np

from nlrm_cli.analysis.approximation import discard_checkpoint, fit
from nlrm_cli.analysis.baselines import Job, in_paper_order, run_starts
from nlrm_cli.analysis.description import check_rank, describe_input
from nlrm_cli.arrays import Array, Factors
from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.matrix.problem import Problem, open_problem
from nlrm_cli.matrix.residuals import leading_residuals
from nlrm_cli.matrix.signs import count_negative, row_minima
from nlrm_cli.nmf.loop import Budget, Fit
from nlrm_cli.nmf.rules import RULES
from nlrm_cli.progress import OnProgress, Progress, ignore_progress
from nlrm_cli.result import Report, new_report
from nlrm_cli.settings import (
    BASELINE_MAX_ITER,
    BASELINE_STARTS,
    Options,
    Settings,
    check_choice,
    check_whole,
)
from nlrm_cli.solver.loop import ROUNDING_LEVEL
from nlrm_cli.solver.start import truncated_svd
from nlrm_cli.table import as_table

# An NMF start has converged when ten steps together gain under a few tolerances: one for each so
# many entries, within limits. Looser leaves the baselines short of the paper's figures; tighter
# takes twice as long for the fourth digit, which only a small matrix can afford.
_ENTRIES_PER_TOLERANCE, _LEAST_TOLERANCES, _MOST_TOLERANCES = 50_000, 0.2, 3


@dataclass(frozen=True)
class Contest:
    """What to compare. NLRM and the SVD always take part."""

    ranks: Sequence[int]
    methods: Sequence[str] = tuple(RULES)
    starts: int = BASELINE_STARTS
    baseline_max_iter: int = BASELINE_MAX_ITER

    def __post_init__(self) -> None:
        if not self.ranks:
            raise OptionError("--rank needs at least one rank")
        for rank in self.ranks:
            check_whole("--rank", rank, least=1)
        for method in self.methods:
            check_choice("--methods", method, ("nlrm", "svd", *RULES))
        check_whole("--starts", self.starts, least=1)
        check_whole("--baseline-max-iter", self.baseline_max_iter, least=1)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`results` has one row for each rank and method, as in the report.

    `factors[rank, method]` is the best start's (left, right), with A ≈ left @ right and the
    largest component first.
    """

    results: list[Report]
    factors: dict[tuple[int, str], Factors]
    report: Report


def compare(
    a: Any,
    ranks: int | Iterable[int],
    *,
    methods: str | Iterable[str] = tuple(RULES),
    starts: int = BASELINE_STARTS,
    baseline_max_iter: int = BASELINE_MAX_ITER,
    progress: OnProgress | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Fit `a` at each rank by NLRM, by the truncated SVD, and by each NMF from `starts` starts."""
    settings = Settings.of(options)
    contest = Contest(
        list(ranks) if isinstance(ranks, Iterable) else [ranks],
        [methods] if isinstance(methods, str) else list(methods),
        starts,
        baseline_max_iter,
    )
    with open_problem(as_table(a), settings) as problem:
        comparison = compare_problem(problem, contest, settings, progress or ignore_progress)
    discard_checkpoints(settings, comparison.report)
    return comparison


def compare_problem(
    problem: Problem, contest: Contest, settings: Settings, progress: OnProgress
) -> Comparison:
    _check_comparable(problem)
    ranks = sorted({check_rank(rank, problem) for rank in contest.ranks})
    rows: dict[tuple[int, str], Report] = {}
    factors: dict[tuple[int, str], Factors] = {}
    stop_reason = "tolerance"
    for rank in ranks:
        result = fit(problem, rank, _for_rank(settings, rank), progress)
        report = result.report
        stop_reason = stop_reason if result.converged else result.stop_reason
        factors[rank, "nlrm"] = result.U * result.s, result.Vt
        rows[rank, "nlrm"] = _row([result.relative_residual], report["seconds"]["solve"]) | {
            "min_entry": result.min_entry,
            "stopped_by_limit": int(not result.converged),
            "lower_bound": result.lower_bound,
            "relative_residuals": report["relative_residuals"],
        }
        rows[rank, "svd"], factors[rank, "svd"] = _svd_row(problem, rank, settings)

    methods = [method for method in RULES if method in contest.methods]
    starts = range(contest.starts)
    jobs = [
        Job(r, m, (settings.seed, r, start)) for r in ranks for m in methods for start in starts
    ]
    tolerances = math.prod(problem.matrix.shape) / _ENTRIES_PER_TOLERANCE
    tol = settings.tol * min(max(tolerances, _LEAST_TOLERANCES), _MOST_TOLERANCES)
    budget = Budget(tol, contest.baseline_max_iter, settings.time_limit)
    fits = _announced(
        run_starts(problem.matrix, jobs, budget, settings.thread_count), jobs, progress
    )
    for rank, method, _ in jobs[:: contest.starts]:
        rows[rank, method], factors[rank, method] = _nmf_row(problem, islice(fits, contest.starts))
    next(fits, None)  # lets the processes go

    results = [
        {"rank": rank, "method": method} | rows[rank, method]
        for rank in ranks
        for method in ("nlrm", "svd", *methods)
    ]
    report = new_report(
        "compare",
        input=describe_input(problem, settings),
        ranks=ranks,
        method=settings.method,
        tol=float(settings.tol),
        seed=int(settings.seed),
        starts=int(contest.starts),
        baseline_max_iter=int(contest.baseline_max_iter),
        results=results,
        converged=stop_reason == "tolerance",
        stop_reason=stop_reason,
        warnings=list(problem.table.warnings),
    )
    return Comparison(results, factors, report)


def discard_checkpoints(settings: Settings, report: Report) -> None:
    for rank in report["ranks"]:
        discard_checkpoint(_for_rank(settings, rank), report["converged"])


def _for_rank(settings: Settings, rank: int) -> Settings:
    return replace(settings, checkpoint=settings.checkpoint and f"{settings.checkpoint}.rank{rank}")


def _check_comparable(problem: Problem) -> None:
    if problem.matrix.holes:
        raise OptionError(
            f"{problem.table.name}: the SVD and the paper's NMF methods need every entry, so there "
            "is nothing to compare --missing fit with; use --missing zero, or fill the holes first "
            "with nlrm reconstruct --fill"
        )
    if not problem.matrix.norm:
        raise InputError(f"{problem.table.name}: every entry is zero; there is nothing to compare")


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
    }


def _measured(problem: Problem, u: Array, v: Array, rank: int) -> tuple[Report, Factors]:
    a = problem.matrix
    leading = problem.relative(leading_residuals(a, u, v))
    left, right = problem.restore(problem.unscale(u), v)
    row = {
        "min_entry": problem.least_entry(row_minima(a, u, v).min()),
        "relative_residuals": np.pad(leading, (0, rank - len(leading)), mode="edge").tolist(),
    }
    return row, (left, right.T)


def _svd_row(problem: Problem, rank: int, settings: Settings) -> tuple[Report, Factors]:
    a, began = problem.matrix, time.perf_counter()
    u, v, _ = truncated_svd(a, min(rank, *a.shape), settings.tol, settings.seed)
    seconds = time.perf_counter() - began
    row, factors = _measured(problem, u, v, rank)
    negative = count_negative(a, u, v, below=-ROUNDING_LEVEL * a.norm)
    row["negative_share"] = negative / float(np.prod(problem.source.shape, dtype=float))
    return _row(row["relative_residuals"][-1:], seconds) | row, factors


def _nmf_row(problem: Problem, fits: Iterable[Fit]) -> tuple[Report, Factors]:
    residuals, seconds, stopped = [], [], 0
    for found in fits:  # only the best start's factors are held
        residuals.append(problem.relative(found.residual))
        seconds.append(found.seconds)
        stopped += not found.converged
        if residuals[-1] == min(residuals):
            best = in_paper_order(found)
    row, factors = _measured(problem, best.w, best.v, best.w.shape[1])
    return _row(residuals, float(np.mean(seconds))) | row | {"stopped_by_limit": stopped}, factors
