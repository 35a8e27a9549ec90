"""Run many NMF starts, side by side where that pays."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.arrays import row_lengths
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.matrix.local import LocalMatrix
from nlrm_cli.matrix.threads import blas_threads
from nlrm_cli.nmf.loop import Budget, Fit, fit

# With fewer multiplications in one step of all the starts, launching processes takes longer.
_WORK_WORTH_PROCESSES = 2e6


class Job(NamedTuple):
    rank: int
    method: str
    seed: tuple[int, ...]


def run_starts(a: Matrix, jobs: list[Job], budget: Budget, threads: int) -> Iterator[Fit]:
    """In the order of `jobs`. Processes, since small steps hold the interpreter's lock."""
    work = sum(job.rank for job in jobs) * a.shape[0] * a.shape[1]
    workers = min(threads, len(jobs))
    worthwhile = workers > 1 and work >= _WORK_WORTH_PROCESSES
    if not (worthwhile and isinstance(a, LocalMatrix) and a.source.in_memory):
        return (_run(a, job, budget) for job in jobs)
    from joblib import Parallel, delayed

    share = LocalMatrix(a.source, a.cleaning, threads=1, budget=a.budget // workers)
    share.norm, share.nonzeros = a.norm, a.nonzeros
    pool = Parallel(workers, return_as="generator", batch_size=1)
    fits: Iterator[Fit] = pool(delayed(_run)(share, job, budget) for job in jobs)
    return fits


def in_paper_order(found: Fit) -> Fit:
    """Largest first: by the left factor's columns, once the right factor's rows have length 1."""
    order = np.argsort(-row_lengths(found.w.T) * row_lengths(found.v.T), kind="stable")
    return replace(found, w=found.w[:, order], v=found.v[:, order])


def _run(a: Matrix, job: Job, budget: Budget) -> Fit:
    with blas_threads(1):
        return fit(a, job.method, job.rank, job.seed, budget)
