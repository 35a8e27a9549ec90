"""What a kernel is given, and what it gives back."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array, Precision, Values, dense, even_slices, is_sparse

_PIECE_ENTRIES = 2**20
_PIECE_BYTES = 32  # the compiled core reads a factor's rows in pieces of this size


class Form(NamedTuple):
    """How a kernel wants its blocks."""

    precision: Precision = np.float64
    tiled: bool = False  # whether sparse values may come as `Tiled`


EXACT = Form()


class Folds(NamedTuple):
    """An entry is held out where its row and its column are in the same fold."""

    rows: Array
    columns: Array
    hidden: bool = False  # whether it is the held-out entries that count, or the others

    def taking(self, rows: Array | slice, columns: Array | slice) -> "Folds":
        return Folds(self.rows[rows], self.columns[columns], self.hidden)


class Block(NamedTuple):
    """A run of A's rows. NaN marks a hole, in dense and in sparse values alike."""

    values: Values
    weights: Array | None = None  # only beside dense values
    folds: Folds | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[1]

    def tile(self, rows: slice, columns: slice = slice(None)) -> tuple[Array, Array]:
        """Return dense entries and their weights. Both are zero where an entry does not count."""
        values = dense(self.values[rows, columns])
        is_counted = ~np.isnan(values)
        if self.folds:
            held_out = self.folds.rows[rows, None] == self.folds.columns[columns]
            is_counted &= held_out == self.folds.hidden
        weights = 1 if self.weights is None else self.weights[rows, columns]
        return np.where(is_counted, values, 0), np.where(is_counted, weights, 0).astype(
            values.dtype
        )

    def taking(self, rows: Array | slice, columns: slice = slice(None)) -> "Block":
        values = self.values[rows] if columns == slice(None) else self.values[rows, columns].copy()
        weights = None if self.weights is None else self.weights[rows, columns].copy()
        folds = self.folds and self.folds.taking(rows, columns)
        return Block(values, weights, folds)

    def transposed(self) -> "Block":
        values = self.values.T.tocsr() if is_sparse(self.values) else self.values.T.copy()
        weights = None if self.weights is None else self.weights.T.copy()
        folds = self.folds and Folds(self.folds.columns, self.folds.rows, self.folds.hidden)
        return Block(values, weights, folds)

    @classmethod
    def stacked(cls, blocks: "list[Block]") -> "Block":
        values, weights, folds = zip(*blocks, strict=True)
        if is_sparse(values[0]):
            from scipy.sparse import vstack
        return cls(
            (vstack if is_sparse(values[0]) else np.vstack)(values),
            None if weights[0] is None else np.vstack(weights),
            folds[0] and folds[0]._replace(rows=np.concatenate([piece.rows for piece in folds])),
        )

    def dense_pieces(self) -> list[slice]:
        """Return runs of rows that are small enough to make dense."""
        return even_slices(self.shape[0], max(_PIECE_ENTRIES // self.shape[1], 1))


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
    for partial in partials:
        pieces.append(partial.stacked)
        pairs = zip(totals, partial.totals, strict=False)
        totals = tuple(total + more for total, more in pairs) or partial.totals
    if len(pieces) == 1:
        return Partial(pieces[0], totals)
    return Partial(tuple(map(np.concatenate, zip(*pieces, strict=True))), totals)


def padded(factor: Array, dtype: Any = None) -> Array:
    """Return the factor with columns of zeros up to whole pieces, copying it only if need be."""
    dtype = np.dtype(dtype or factor.dtype)
    rank = factor.shape[1]
    if not (spare := -rank % (_PIECE_BYTES // dtype.itemsize)):
        return np.ascontiguousarray(factor, dtype)
    whole = aligned_zeros(len(factor), rank + spare, dtype)
    whole[:, :rank] = factor
    return whole


def aligned_zeros(rows: int, width: int, dtype: np.dtype[Any]) -> Array:
    """Return zeros that begin a line of the cache.

    A piece that straddles two lines takes twice as long to read or write.
    """
    raw = np.zeros(rows * width * dtype.itemsize + 64, np.uint8)
    return np.ndarray((rows, width), dtype, raw, -core.address(raw) % 64)


def layout(values: Values) -> tuple[Array, Array | None, Array | None]:
    """Return a block's values and, if it is sparse, its row starts and columns, as C takes them."""
    if not is_sparse(values):
        return np.ascontiguousarray(values), None, None
    columns = np.ascontiguousarray(values.indices, np.int32)
    return np.ascontiguousarray(values.data), values.indptr.astype(np.int64), columns


def stored_rows(values: Values) -> Array:
    """Return the row of each entry that a sparse block stores."""
    return np.repeat(np.arange(values.shape[0], dtype=np.int32), np.diff(values.indptr))


def with_stored(values: Values, data: Array) -> Values:
    """Return a sparse block with the pattern of `values` and the entries `data`."""
    return type(values)((data, values.indices, values.indptr), shape=values.shape)


def whole_block(block: Block) -> Partial:
    """Stack a block's dense entries and their weights."""
    return Partial(block.tile(slice(None)))
