"""A matrix spread over a Dask cluster. Each worker reads its own rows; only factors travel."""

import logging
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from nlrm_cli.errors import NlrmError, ResourceError
from nlrm_cli.host.extras import require
from nlrm_cli.kernels.arrays import Array, even_slices, masked_as_nan
from nlrm_cli.kernels.blocks import EXACT, Form, Kernel, Partial, combine
from nlrm_cli.options.settings import Settings
from nlrm_cli.storage.cleaning import Cleaning
from nlrm_cli.storage.local import LocalMatrix
from nlrm_cli.storage.matrix import StoredMatrix
from nlrm_cli.storage.sources.dask_array import DaskSource
from nlrm_cli.storage.sources.in_memory import ArraySource
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.spooled import spooled
from nlrm_cli.storage.sources.stamp import MissingFileError
from nlrm_cli.storage.threads import blas_threads

_CONNECT_SECONDS = 5
# Long enough for Dask to restart a killed worker; without a limit, a run would wait for ever.
_SECONDS_WITHOUT_WORKERS = 60
# Leaves a worker the room to take over a dead one's rows.
_SHARE_OF_WORKER_MEMORY = 0.3


@contextmanager
def connect(settings: Settings) -> Iterator[Any]:
    distributed = require("distributed", "--scheduler")
    with ExitStack() as stack:
        address: Any = settings.scheduler
        if address == "local":
            stack.enter_context(_quiet_logs())
            address = stack.enter_context(_local_cluster(distributed, settings))
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ResourceError(
                f"no Dask scheduler answers at {address} ({error}); start one, or use "
                "--scheduler local"
            ) from None
        stack.callback(client.close)
        yield client


@contextmanager
def _quiet_logs() -> Iterator[None]:
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _local_cluster(distributed: Any, settings: Settings) -> Any:
    return distributed.LocalCluster(
        n_workers=settings.thread_count,
        threads_per_worker=1,
        host="127.0.0.1",
        # The scheduler serves HTTP even without a dashboard, by default on every interface.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def running_client() -> Any:
    """Return the caller's own Dask client, or None."""
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


class ClusterMatrix(StoredMatrix):
    """Every part is the result of a task, so the scheduler can make it again on another worker."""

    def __init__(
        self, client: Any, source: Source, parts: list[tuple[slice, Any]], cleaning: Cleaning
    ) -> None:
        super().__init__(source, cleaning)
        self.client = client
        self.parts = parts
        self._working: list[tuple[slice, Any]] = []
        for rows, part in parts:
            kept = slice(cleaning.kept_before(rows.start), cleaning.kept_before(rows.stop))
            if kept.stop > kept.start:
                of_part = cleaning.part(rows.start, rows.stop)
                self._working.append((kept, self._submit(LocalMatrix.cleaned, part, of_part)))

    @classmethod
    def of(cls, client: Any, source: Source, name: str, memory: int | None) -> "ClusterMatrix":
        """Deal the source's rows out to the workers.

        `memory` is any budget for them all together.
        """
        threads = _worker_threads(client, _CONNECT_SECONDS)
        m = source.stored_shape[0]
        multiple = source.row_multiple
        height = -(-m // (sum(threads.values()) * multiple)) * multiple
        homes = [address for address, count in threads.items() for _ in range(count)]
        parts = []
        share = memory and memory // len(homes)
        for start, home in zip(range(0, m, height), homes, strict=False):
            rows = slice(start, min(start + height, m))
            if isinstance(source, DaskSource) and not source.sparse:
                piece = client.compute(source.array[rows])
            else:
                piece = source.part(rows.start, rows.stop)
            placing = {"workers": [home], "allow_other_workers": True, "pure": False}
            parts.append((rows, client.submit(_open_part, piece, name, share, **placing)))
        return cls(client, source, parts, Cleaning())

    def map_reduce(
        self,
        kernel: Kernel,
        rowwise: tuple[Any, ...] = (),
        shared: tuple[Any, ...] = (),
        form: Form = EXACT,
    ) -> Partial:
        tasks = []
        for kept, part in self._working:
            call = _Call(kernel, tuple(array[kept] for array in rowwise), shared, form)
            tasks.append(self._submit(_map_part, part, call))
        return self._gather(tasks)

    def map_factors(
        self, kernel: Kernel, rowwise: tuple[Any, ...], shared: tuple[Any, ...]
    ) -> Partial:
        m = len(rowwise[0])
        shares = even_slices(m, -(-m // len(self.parts)))
        calls = [_Call(kernel, *(array[rows] for array in rowwise), *shared) for rows in shares]
        return self._gather([self._submit(_run_alone, call) for call in calls])

    def cleaned(self, cleaning: Cleaning) -> "ClusterMatrix":
        return ClusterMatrix(self.client, self.source, self.parts, cleaning)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.client.submit(function, *arguments, key=f"nlrm-{uuid.uuid4().hex}")

    def _gather(self, tasks: list[Any]) -> Partial:
        try:
            while True:
                try:
                    for task in tasks:
                        task.exception(timeout=_CONNECT_SECONDS)  # waits, and fetches nothing
                    return combine(self.client.gather(tasks))
                except TimeoutError:
                    _worker_threads(self.client, _SECONDS_WITHOUT_WORKERS)
        except NlrmError:
            raise
        except Exception as error:
            detail = " ".join(str(error).split())[:200]
            raise ResourceError(
                f"the cluster failed ({type(error).__name__}: {detail}); check that it is up and "
                "that every worker has this version of nlrm, then run again"
            ) from error


class _Call:
    """Arguments in a wrapper that Dask does not look into: it takes some tuples for tasks."""

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments


def _worker_threads(client: Any, patience: float) -> dict[str, int]:
    try:
        client.wait_for_workers(1, timeout=patience)
    except TimeoutError:
        address = client.scheduler.address
        raise ResourceError(
            f"the scheduler at {address} has no workers; start one with: dask worker {address}"
        ) from None
    return dict(sorted(client.nthreads().items()))


def _open_part(piece: Source | Array, name: str, share: int | None) -> LocalMatrix:
    from distributed import get_worker

    worker = get_worker()
    source = piece if isinstance(piece, Source) else ArraySource(masked_as_nan(piece))
    try:
        source.read(0, 1)
    except (OSError, MissingFileError):
        raise ResourceError(
            f"{name}: the worker at {worker.address} cannot read it; put it where every worker "
            "sees it under the same path"
        ) from None
    limit = worker.memory_manager.memory_limit or Settings().memory_budget
    budget = int(limit * _SHARE_OF_WORKER_MEMORY / worker.state.nthreads)
    return LocalMatrix(spooled(source), Cleaning(), threads=1, budget=min(budget, share or budget))


def _map_part(part: LocalMatrix, call: _Call) -> Partial:
    with blas_threads(1):
        return part.map_reduce(*call.arguments)


def _run_alone(call: _Call) -> Partial:
    kernel: Kernel = call.arguments[0]
    with blas_threads(1):
        return kernel(*call.arguments[1:])
