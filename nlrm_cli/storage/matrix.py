"""The one interface between a solver and A: run a kernel over its blocks of rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from nlrm_cli.kernels.arrays import Array, even_slices, is_sparse
from nlrm_cli.kernels.blocks import EXACT, Block, Folds, Form, Kernel, Partial, combine, with_stored
from nlrm_cli.kernels.tiled import Tiled
from nlrm_cli.storage.cleaning import Cleaning, Multiplied
from nlrm_cli.storage.sources.source import Source

# Columns are gathered so many entries at a time. Fewer take more passes, and more take more memory.
_GATHERED_ENTRIES = 2**23


class Matrix(ABC):
    shape: tuple[int, int]
    sparse: bool  # whether blocks hold CSR values
    holes: bool  # whether some entries do not count
    weighted: bool
    cleaning: Cleaning
    flipped = False  # whether the rows are the user's columns
    threads = 1  # that this process may use on the factors
    # Of the observed entries: see `with_sizes`.
    norm: float = 0.0
    nonzeros: int = 0
    line_squares: tuple[Array, Array]

    @abstractmethod
    def map_reduce(
        self,
        kernel: Kernel,
        rowwise: tuple[Any, ...] = (),
        shared: tuple[Any, ...] = (),
        form: Form = EXACT,
    ) -> Partial:
        """Combine `kernel(block, *rowwise cut to the block's rows, *shared)` over all blocks."""

    @abstractmethod
    def map_factors(
        self, kernel: Kernel, rowwise: tuple[Any, ...], shared: tuple[Any, ...]
    ) -> Partial:
        """Combine `kernel(*rowwise, *shared)` over runs of rows, with no block, for work on U Vᵀ.

        U leads `rowwise`, and V leads `shared`.
        """

    @abstractmethod
    def cleaned(self, cleaning: Cleaning) -> "Matrix":
        """Return the matrix of these stored entries under another cleaning."""

    def with_sizes(self, norm: float, nonzeros: int, line_squares: tuple[Array, Array]) -> Self:
        self.norm = norm
        self.nonzeros = nonzeros
        self.line_squares = line_squares
        return self

    def map_lines(
        self,
        side: int,
        kernel: Kernel,
        linewise: tuple[Any, ...] = (),
        shared: tuple[Any, ...] = (),
    ) -> Partial:
        """Combine a kernel over blocks of rows, or on side 1 of whole columns turned into rows."""
        if not side:
            return self.map_reduce(kernel, linewise, shared)
        m, n = self.shape
        partials = []
        height = self.nonzeros // n + 1 if self.sparse else m
        for columns in even_slices(n, _GATHERED_ENTRIES // height):
            (pieces,) = self.map_reduce(_some_columns, (), (columns,)).totals
            block = Block.stacked(pieces).transposed()
            partials.append(kernel(block, *(array[columns] for array in linewise), *shared))
        return combine(partials)

    def reserve(self, size: int) -> None:  # noqa: B027
        """Leave this many bytes of this process's memory budget to the caller."""

    def changed(
        self, change: Callable[..., Block], rowwise: tuple[Any, ...], shared: tuple[Any, ...]
    ) -> "Matrix":
        """Return a `View` of this matrix, or one like it that keeps its blocks in their place."""
        return View(self, change, rowwise, shared)

    def holding_out(self, folds: Folds) -> "Matrix":
        view = View(self, _with_folds, (folds.rows,), (folds.columns, folds.hidden))
        view.holes = True
        view.weighted = self.weighted
        view.norm = self.norm
        view.nonzeros = self.nonzeros
        return view


class StoredMatrix(Matrix):
    """A source's entries under a cleaning, wherever the work on them is done."""

    def __init__(self, source: Source, cleaning: Cleaning) -> None:
        self.source = source
        self.cleaning = cleaning
        m, n = source.stored_shape
        columns = cleaning.columns
        self.shape = cleaning.kept_before(m), n if columns is None else len(columns)
        self.holes = cleaning.holes
        self.sparse = source.sparse
        self.weighted = source.weighted
        self.flipped = source.flipped


class View(Matrix):
    """A matrix whose blocks are `change(block, *rowwise, *shared)`, made anew in each pass."""

    takes_tiles = False

    def __init__(
        self,
        base: Matrix,
        change: Callable[..., Block],
        rowwise: tuple[Any, ...],
        shared: tuple[Any, ...],
    ) -> None:
        self.base = base
        self.change = change
        self.rowwise = rowwise
        self.shared = shared
        self.shape = base.shape
        self.cleaning = base.cleaning
        self.sparse = base.sparse
        self.threads = base.threads
        self.flipped = base.flipped
        self.holes = self.weighted = False

    def map_reduce(
        self,
        kernel: Kernel,
        rowwise: tuple[Any, ...] = (),
        shared: tuple[Any, ...] = (),
        form: Form = EXACT,
    ) -> Partial:
        changed = partial(_on_changed_block, kernel, self.change, len(self.rowwise), self.shared)
        form = form._replace(tiled=form.tiled and self.takes_tiles)
        return self.base.map_reduce(changed, (*self.rowwise, *rowwise), shared, form)

    def map_factors(
        self, kernel: Kernel, rowwise: tuple[Any, ...], shared: tuple[Any, ...]
    ) -> Partial:
        return self.base.map_factors(kernel, rowwise, shared)

    def cleaned(self, cleaning: Cleaning) -> Matrix:
        return View(self.base.cleaned(cleaning), self.change, self.rowwise, self.shared)


class Rescaled(View):
    """Each row and each column times a number. Its products are the base's, with other factors."""

    takes_tiles = True

    def __init__(self, base: Matrix, rows: Array, columns: Array) -> None:
        super().__init__(base, _multiplied, (rows,), (columns,))
        self.holes = base.holes
        self.weighted = base.weighted
        self.scales = (rows, columns)

    def changed(
        self, change: Callable[..., Block], rowwise: tuple[Any, ...], shared: tuple[Any, ...]
    ) -> Matrix:
        """Leave both changes to the base, which may keep the blocks that come of them."""
        after_scaling = partial(_changed_after_scaling, change, len(rowwise))
        rows, columns = self.scales
        return self.base.changed(after_scaling, (rows, *rowwise), (columns, *shared))

    def scaled(self, side: int, factor: Array) -> Array:
        scales = self.scales[side]
        if not (scales != 1).any():
            return factor
        return np.asarray(scales.astype(factor.dtype)[:, None] * factor)


def _multiplied(block: Block, rows: Array, columns: Array) -> Block:
    values = block.values
    sparse = is_sparse(block.values)
    rows, columns = rows.astype(values.dtype), columns.astype(values.dtype)
    if isinstance(values, Tiled):
        return block._replace(values=values.multiplied(rows, columns))
    entries = Multiplied(rows, columns).apply(values.data if sparse else values, values)
    return block._replace(values=with_stored(values, entries) if sparse else entries)


def _changed_after_scaling(
    change: Callable[..., Block], count: int, block: Block, rows: Array, *arguments: Any
) -> Block:
    """Scale a block and then change it.

    `arguments` are the change's `count` rowwise ones, the columns' scales, and its others.
    """
    columns = arguments[count]
    return change(_multiplied(block, rows, columns), *arguments[:count], *arguments[count + 1 :])


def _on_changed_block(
    kernel: Kernel,
    change: Callable[..., Block],
    count: int,
    shared: tuple[Any, ...],
    block: Block,
    *arguments: Any,
) -> Partial:
    return kernel(change(block, *arguments[:count], *shared), *arguments[count:])


def _with_folds(block: Block, rows: Array, columns: Array, hidden: bool) -> Block:
    return block._replace(folds=Folds(rows, columns, hidden))


def _some_columns(block: Block, columns: slice) -> Partial:
    return Partial(totals=([block.taking(slice(None), columns)],))
