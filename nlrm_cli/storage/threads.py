"""Our own threads, each with a single-threaded BLAS: on small tiles BLAS's threads gain nothing."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from os import getpid
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from nlrm_cli.kernels.arrays import even_slices
from nlrm_cli.kernels.blocks import Partial, combine

Job = TypeVar("Job")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimits:
    """The count is the whole process's. Calls may overlap and end in any order, so the first to
    begin notes it, and the last to end puts it back."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.wanted = list[int]()
        self.original: list[int] = []

    @contextmanager
    def __call__(self, count: int) -> Iterator[None]:
        libraries = _controller().lib_controllers
        with self.lock:
            if not self.wanted:
                self.original = [library.num_threads for library in libraries]
            self.wanted.append(count)
            self._apply(libraries)
        try:
            yield
        finally:
            with self.lock:
                self.wanted.remove(count)
                self._apply(libraries)

    def _apply(self, libraries: list[Any]) -> None:
        for library, original in zip(libraries, self.original, strict=True):
            library.set_num_threads(self.wanted[-1] if self.wanted else original)


blas_threads = _BlasLimits()


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """Return the threads of this process, since a forked child inherits a pool without any."""
    return ThreadPoolExecutor(size, thread_name_prefix="nlrm")


class _Running(threading.local):
    """Within a job, further jobs run one after another, and end when the outer ones do."""

    cancelled: threading.Event | None = None
    is_helper = False


_running = _Running()


def is_helper() -> bool:
    """Say whether this thread is one of ours, from which a caller's function must not be called."""
    return _running.is_helper


def run_jobs(work: Callable[[Job], Partial], jobs: Sequence[Job], threads: int) -> Partial:
    """Combine `work(job)` over the jobs. Each thread takes a fixed run of them, so sums repeat."""
    cancelled = _running.cancelled or threading.Event()

    def checked(job: Job) -> Partial:
        if cancelled.is_set():
            raise CancelledError
        return work(job)

    if threads == 1 or len(jobs) == 1 or _running.cancelled:
        return combine(map(checked, jobs))

    def run(share: slice) -> Partial:
        _running.cancelled = cancelled
        _running.is_helper = bool(share.start)
        try:
            return combine(map(checked, jobs[share]))
        finally:
            _running.cancelled = None
            _running.is_helper = False

    first, *shares = even_slices(len(jobs), -(-len(jobs) // threads))
    others = [_pool(threads - 1, getpid()).submit(run, share) for share in shares]
    try:
        return combine([run(first), *(other.result() for other in others)])
    except BaseException:
        cancelled.set()
        wait(others)
        raise
