"""The one interface between a solver and A: run a function over its blocks of rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.arrays import Array, Block, Precision
from nlrm_cli.matrix.cleaning import Cleaning
from nlrm_cli.matrix.source import Source


class Partial(NamedTuple):
    """What a kernel found in some rows: arrays to stack in row order, and totals to add up."""

    stacked: tuple[Array, ...] = ()
    totals: tuple[Any, ...] = ()


# Kernels are module-level functions, so that a cluster can send them to its workers.
Kernel = Callable[..., Partial]


def combine(partials: Iterable[Partial]) -> Partial:
    """Join partials in order. Totals are added as they come, so that they never pile up."""
    pieces: list[tuple[Array, ...]] = []
    totals: tuple[Any, ...] = ()
    for found in partials:
        pieces.append(found.stacked)
        pairs = zip(totals, found.totals, strict=False)
        totals = tuple(total + more for total, more in pairs) or found.totals
    if len(pieces) == 1:
        return Partial(pieces[0], totals)
    return Partial(tuple(map(np.concatenate, zip(*pieces, strict=True))), totals)


class Matrix(ABC):
    shape: tuple[int, int]
    sparse: bool  # whether kernels get CSR blocks
    holes: bool  # whether NaN marks missing entries
    cleaning: Cleaning
    flipped = False  # whether the rows are the user's columns
    # Both are of the observed entries, and are set by whoever surveyed them.
    norm: float = 0.0
    nonzeros: int = 0

    @abstractmethod
    def fold(
        self,
        kernel: Kernel,
        rowwise: tuple[Any, ...] = (),
        shared: tuple[Any, ...] = (),
        precision: Precision = np.float64,
    ) -> Partial:
        """Combine `kernel(block, *rowwise cut to the block's rows, *shared)` over all blocks."""

    @abstractmethod
    def spread(self, kernel: Kernel, u: Array, v: Array, *shared: Any) -> Partial:
        """Combine `kernel(some rows of u, v, *shared)`: work on U Vᵀ that does not read A."""

    @abstractmethod
    def cleaned(self, cleaning: Cleaning) -> "Matrix":
        """The same stored entries under another cleaning."""

    def reserve(self, size: int) -> None:  # noqa: B027
        """Leave this many bytes of this process's memory budget to the caller."""


class StoredMatrix(Matrix):
    """A source's entries under a cleaning, wherever the work on them is done."""

    def __init__(self, source: Source, cleaning: Cleaning) -> None:
        self.source, self.cleaning = source, cleaning
        m, n = source.stored_shape
        columns = cleaning.columns
        self.shape = cleaning.kept_before(m), n if columns is None else len(columns)
        self.holes, self.sparse = cleaning.holes, source.sparse and not cleaning.holes
        self.flipped = source.flipped


class View(Matrix):
    """A matrix whose blocks are `change(block, rows of u, v)`, and so have no holes."""

    def __init__(
        self, base: Matrix, change: Callable[[Block, Array, Array], Array], u: Array, v: Array
    ) -> None:
        self.base, self.change, self.u, self.v = base, change, u, v
        self.shape, self.cleaning = base.shape, base.cleaning
        self.sparse = self.holes = False

    def fold(
        self,
        kernel: Kernel,
        rowwise: tuple[Any, ...] = (),
        shared: tuple[Any, ...] = (),
        precision: Precision = np.float64,
    ) -> Partial:
        changed = partial(_on_changed_block, kernel, self.change, self.v.astype(precision))
        return self.base.fold(changed, (self.u.astype(precision), *rowwise), shared, precision)

    def spread(self, kernel: Kernel, u: Array, v: Array, *shared: Any) -> Partial:
        return self.base.spread(kernel, u, v, *shared)

    def cleaned(self, cleaning: Cleaning) -> Matrix:
        return View(self.base.cleaned(cleaning), self.change, self.u, self.v)


def _on_changed_block(
    kernel: Kernel, change: Callable[..., Array], v: Array, block: Block, u: Array, *rest: Any
) -> Partial:
    return kernel(change(block, u, v), *rest)
