"""A matrix worked on by this process: blocks come from a source and stay while the budget lasts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import even_slices
from nlrm_cli.kernels.blocks import EXACT, Block, Form, Kernel, Partial
from nlrm_cli.kernels.tiled import Tiled
from nlrm_cli.storage.cleaning import Cleaning
from nlrm_cli.storage.matrix import StoredMatrix
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.threads import run_jobs

# Larger blocks raise the peak memory; smaller ones spend their time on adding up totals.
BLOCK_BYTES = 16 * 2**20
# A block being read, cleaned and worked on takes up to this many times its own size.
_COPIES_IN_FLIGHT = 4
# Below this many entries, waking a second thread costs more than it saves.
_ENTRIES_WORTH_A_THREAD = 250_000
# In multiplications: the same for work on the factors, and jobs short enough that Ctrl-C is
# answered within about a second.
_WORK_WORTH_A_THREAD = 6_000_000
_WORK_PER_JOB = 2**33
_PASSES_OF_WORK = 4  # in a row, and in one form
_SURVEYED = ("norm", "nonzeros", "line_squares")


class _Span(NamedTuple):
    stored: slice
    kept: slice
    entries: int


class LocalMatrix(StoredMatrix):
    def __init__(self, source: Source, cleaning: Cleaning, threads: int, budget: int) -> None:
        super().__init__(source, cleaning)
        self.threads = threads
        self.budget = budget
        self._reserved = 0
        # A power of two, so that small changes in free memory leave the blocks and sums alone.
        share = max(budget // (2 * _COPIES_IN_FLIGHT * threads), 1)
        # Each block of a sparse matrix has totals that are large beside it, so there are fewer.
        most = BLOCK_BYTES * (2 if source.sparse and source.in_memory else 1)
        self._block_bytes = min(most, 1 << (share.bit_length() - 1))
        self._spans = self._plan()
        self._kept: dict[tuple[int, Form], Block] = {}
        self._passes: list[Form] = []
        self._finish: Callable[[Block, slice], Block] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave the kept blocks behind when the matrix travels to another process."""
        arguments = self.source, self.cleaning, self.threads, self.budget
        return (
            LocalMatrix,
            arguments,
            {key: value for key, value in vars(self).items() if key in _SURVEYED},
        )

    def __sizeof__(self) -> int:
        """Tell a cluster's scheduler that moving this is as costly as reading it again."""
        return min(self._room, 4 * sum(span.entries for span in self._spans)) + 1024

    def map_reduce(
        self,
        kernel: Kernel,
        rowwise: tuple[Any, ...] = (),
        shared: tuple[Any, ...] = (),
        form: Form = EXACT,
    ) -> Partial:
        form = form._replace(tiled=form.tiled and self.sparse and bool(core.vector_bits()))
        keep_before = self._blocks_to_keep(form)

        def work(index: int) -> Partial:
            span = self._spans[index]
            block = self._kept.get((index, form))
            if block is None:
                stored = self.source.read(span.stored.start, span.stored.stop)
                block = self.cleaning.apply(stored, span.stored.start, form.precision)
                block = self._finish(block, span.kept) if self._finish else block
                if index < keep_before:  # tiling takes longer than a narrow product
                    block = Block(Tiled.of(block.values)) if form.tiled else block
                    self._kept[index, form] = block
            return kernel(block, *(array[span.kept] for array in rowwise), *shared)

        return run_jobs(work, range(len(self._spans)), self.threads)

    def map_factors(
        self, kernel: Kernel, rowwise: tuple[Any, ...], shared: tuple[Any, ...]
    ) -> Partial:
        m, rank = rowwise[0].shape
        n = len(shared[0])
        work = m * n * max(rank, 8)
        threads = max(1, min(self.threads, work // _WORK_WORTH_A_THREAD))
        count = threads * -(-work // (threads * _WORK_PER_JOB))

        def run(rows: slice) -> Partial:
            return kernel(*(array[rows] for array in rowwise), *shared)

        return run_jobs(run, even_slices(m, -(-m // count)), threads)

    def cleaned(self, cleaning: Cleaning) -> "LocalMatrix":
        self._kept.clear()  # the two share one budget
        return LocalMatrix(self.source, cleaning, self.threads, self.budget)

    def changed(
        self, change: Callable[..., Block], rowwise: tuple[Any, ...], shared: tuple[Any, ...]
    ) -> "LocalMatrix":
        other = LocalMatrix(self.source, self.cleaning, self.threads, self.budget)
        other._finish = lambda block, rows: change(block, *(x[rows] for x in rowwise), *shared)
        other.holes = False
        other.weighted = False
        other._reserved = self._reserved
        if not self._small:
            self._kept.clear()
        return other

    def reserve(self, size: int) -> None:
        self._reserved = size

    def _threads_for(self, entries: int) -> int:
        return max(1, min(self.threads, entries // _ENTRIES_WORTH_A_THREAD))

    def _plan(self) -> list[_Span]:
        m, n = self.source.stored_shape
        if not self.source.sparse:
            entries = m * n * (2 if self.weighted else 1)
        else:
            entries = 2 * (self.source.sparse_entries or 0) + m  # an index beside each value
        # A sweep visits a sparse matrix's zeros too, though quickly.
        threads = self._threads_for(max(entries, self.shape[0] * self.shape[1] // 8))
        count = threads * -(-8 * max(entries, 1) // (threads * self._block_bytes))
        height = -(-m // count)
        multiple = self.source.row_multiple
        if multiple <= 2 * height or 8 * entries * multiple <= m * self._block_bytes:
            height = max(height // multiple, 1) * multiple
        if self.source.in_memory and self.cleaning.rows is not None and self.shape[0]:
            # Cut by kept rows, which may be bunched together.
            starts = [int(row) for row in self.cleaning.rows[:: -(-self.shape[0] // count)]]
        else:
            starts = list(range(0, m, height))
        spans = []
        for start, stop in zip(starts, [*starts[1:], m], strict=True):
            kept = slice(self.cleaning.kept_before(start), self.cleaning.kept_before(stop))
            if kept.stop > kept.start:
                share = entries * (kept.stop - kept.start) // self.shape[0]
                spans.append(_Span(slice(start, stop), kept, share))
        return spans

    @property
    def _room(self) -> int:
        in_flight = _COPIES_IN_FLIGHT * self.threads * self._block_bytes
        return max(self.budget - in_flight - self._reserved, 0)

    @property
    def _small(self) -> bool:
        return 12 * sum(span.entries for span in self._spans) <= min(self._room, 4 * BLOCK_BYTES)

    def _blocks_to_keep(self, form: Form) -> int:
        """Return how many leading blocks to keep.

        A large matrix keeps only the form that it is being worked in, since a few exact passes come
        before and after any work.
        """
        if self._small:
            return len(self._spans)
        self._passes = [*self._passes[-_PASSES_OF_WORK + 1 :], form]
        kept_forms = {form for _, form in list(self._kept)}
        if form not in kept_forms:
            only_exact_kept = all(kept.precision is np.float64 for kept in kept_forms)
            is_work = form.precision is np.float32 and only_exact_kept
            if not is_work and self._passes != [form] * _PASSES_OF_WORK:
                return 0
            self._kept.clear()
        sizes = (
            np.cumsum([span.entries for span in self._spans]) * np.dtype(form.precision).itemsize
        )
        return int(np.searchsorted(sizes, self._room, "right"))
