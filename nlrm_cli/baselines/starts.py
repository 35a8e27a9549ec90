"""Run many NMF starts, side by side where that pays."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.baselines.loop import Budget, Fit, fit
from nlrm_cli.kernels.arrays import row_lengths
from nlrm_cli.model.objective import Objective
from nlrm_cli.storage.local import LocalMatrix
from nlrm_cli.storage.threads import blas_threads

# With fewer multiplications in one step of all the starts, launching processes takes longer.
_WORK_WORTH_PROCESSES = 2e6


class Job(NamedTuple):
    rank: int
    method: str
    seed: tuple[int, ...]


def run_starts(
    objective: Objective, jobs: list[Job], budget: Budget, threads: int
) -> Iterator[Fit]:
    """Yield the fits in the order of `jobs`. They run as processes, as small steps hold the GIL."""
    a = objective.a
    work = sum(job.rank for job in jobs) * a.shape[0] * a.shape[1]
    workers = min(threads, len(jobs))
    worthwhile = workers > 1 and work >= _WORK_WORTH_PROCESSES
    if not (worthwhile and isinstance(a, LocalMatrix) and a.source.in_memory):
        return (_run(objective, job, budget) for job in jobs)
    from joblib import Parallel, delayed

    share = LocalMatrix(a.source, a.cleaning, threads=1, budget=a.budget // workers)
    share.with_sizes(a.norm, a.nonzeros, a.line_squares)
    pool = Parallel(workers, return_as="generator", batch_size=1)
    fits: Iterator[Fit] = pool(
        delayed(_run)(replace(objective, a=share), job, budget) for job in jobs
    )
    return fits


def in_paper_order(nmf: Fit) -> Fit:
    """Return the fit with its largest components first, as the paper sorts them."""
    order = np.argsort(-row_lengths(nmf.w.T) * row_lengths(nmf.v.T), kind="stable")
    return replace(nmf, w=nmf.w[:, order], v=nmf.v[:, order])


def _run(objective: Objective, job: Job, budget: Budget) -> Fit:
    with blas_threads(1):
        return fit(objective, job.method, job.rank, job.seed, budget)
