"""Our own threads, each with a single-threaded BLAS: on small tiles BLAS's threads gain nothing."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from os import getpid
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from nlrm_cli.arrays import even_slices
from nlrm_cli.matrix.base import Partial, combine

Job = TypeVar("Job")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def blas_threads(count: int) -> AbstractContextManager[Any]:
    limit: AbstractContextManager[Any] = _controller().limit(limits=count, user_api="blas")
    return limit


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process too, since a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(size, thread_name_prefix="nlrm")


def run_jobs(work: Callable[[Job], Partial], jobs: Sequence[Job], threads: int) -> Partial:
    """Each thread takes a fixed run of the jobs, so the sums are the same on every run."""
    if threads == 1 or len(jobs) == 1:
        return combine(map(work, jobs))
    cancelled = threading.Event()

    def run(share: slice) -> Partial:
        return combine(work(job) for job in jobs[share] if not cancelled.is_set())

    own, *shares = even_slices(len(jobs), -(-len(jobs) // threads))
    others = [_pool(threads - 1, getpid()).submit(run, share) for share in shares]
    try:
        return combine([run(own), *(other.result() for other in others)])
    except BaseException:
        cancelled.set()
        wait(others)
        raise
