"""Products of A with thin matrices and with itself. They take no notice of holes or weights."""

from dataclasses import dataclass

import numpy as np

from nlrm_cli.kernels.arrays import Array, Precision, dense, is_sparse
from nlrm_cli.kernels.blocks import Block, Form, Partial, padded
from nlrm_cli.kernels.products import Entries, add_listed_products, products
from nlrm_cli.storage.matrix import Matrix, Rescaled

# Above this density, a sparse block's Gram matrix comes quicker from dense pieces.
_DENSE_ENOUGH = 0.03


def times(a: Matrix, v: Array, precision: Precision = np.float64) -> Array:
    if isinstance(a, Rescaled):
        return a.scaled(0, times(a.base, a.scaled(1, v), precision))
    v = v.astype(precision, copy=False)
    form = Form(precision, tiled=True)
    return a.map_reduce(_times, (), (v,), form).stacked[0]


def transposed_times(a: Matrix, u: Array, precision: Precision = np.float64) -> Array:
    if isinstance(a, Rescaled):
        return a.scaled(1, transposed_times(a.base, a.scaled(0, u), precision))
    u = u.astype(precision, copy=False)
    form = Form(precision, tiled=True)
    return np.asarray(a.map_reduce(_transposed_times, (u,), (), form).totals[0])


def both_products(a: Matrix, u: Array, v: Array) -> tuple[Array, Array]:
    """Return A V and Aᵀ U from one pass, in the factors' precision."""
    (av,), (atu,) = a.map_reduce(_both_products, (u,), (v, False), Form(u.dtype.type, tiled=True))
    return av, atu


def chained_products(
    a: Matrix, v: Array, precision: Precision = np.float64, plus: Entries | None = None
) -> tuple[Array, Array]:
    """Return B V and Bᵀ B V from one pass, where B is A, or A `plus` some entries."""
    width = v.shape[1]
    v = padded(v, precision)
    offset = np.zeros((a.shape[0], v.shape[1]), precision)
    if plus:
        plus = plus._replace(values=plus.values.astype(precision, copy=False))
        add_listed_products(plus, None, v, offset, None)
    (image,), (product,) = a.map_reduce(
        _both_products, (offset,), (v, True), Form(precision, tiled=True)
    )
    if plus:
        add_listed_products(plus, image, None, None, product)
    return image[:, :width], product[:, :width]


def gram_times(
    a: Matrix, v: Array, precision: Precision = np.float64, plus: Entries | None = None
) -> Array:
    return chained_products(a, v, precision, plus)[1].astype(float)


def gram(a: Matrix) -> Array:
    return np.asarray(a.map_reduce(_gram).totals[0])


def gram_change(a: Matrix, plus: Entries) -> Array:
    """Return what adding these entries, which are in row order, adds to AᵀA."""
    half = a.map_reduce(_gram_change, (_ByRows(plus),)).totals[0][:, : a.shape[1]]
    return np.asarray(half + half.T)


def triangle(a: Matrix) -> Array:
    """Return R of A = QR. It has A's singular values and right vectors, with nothing squared."""
    return np.asarray(a.map_reduce(_triangle).totals[0].rows)


def to_array(a: Matrix) -> Array:
    return a.map_reduce(_itself).stacked[0]


def _times(block: Block, v: Array) -> Partial:
    return Partial((products(block.values, None, v)[0],))


def _transposed_times(block: Block, u: Array) -> Partial:
    return Partial(totals=(products(block.values, u, None)[1],))


def _both_products(block: Block, u: Array, v: Array, chained: bool) -> Partial:
    av, atu = products(block.values, u, v, chained)
    return Partial((av,), (atu,))


def _gram(block: Block) -> Partial:
    values = block.values
    m, n = block.shape
    if not is_sparse(values) or values.nnz < _DENSE_ENOUGH * m * n:
        return Partial(totals=(dense(values.T @ values),))
    pieces = (dense(values[rows]) for rows in block.dense_pieces())
    return Partial(totals=(sum(piece.T @ piece for piece in pieces),))


@dataclass(frozen=True)
class _ByRows:
    """Entries that can be cut by rows, as an array can."""

    entries: Entries

    def __getitem__(self, rows: slice) -> "_ByRows":
        start, stop = np.searchsorted(self.entries.rows, np.array([rows.start, rows.stop], "i4"))
        some = self.entries.where(slice(start, stop))
        return _ByRows(some._replace(rows=some.rows - np.int32(rows.start)))


def _gram_change(block: Block, plus: _ByRows) -> Partial:
    """Add up Lᵀ(A + L / 2), where L holds the added entries."""
    total = padded(np.zeros((block.shape[1],) * 2))
    for rows in block.dense_pieces():
        entries = plus[rows].entries
        first = np.diff(entries.rows, prepend=-1) > 0  # only rows that have entries are copied
        piece = padded(dense(block.values[entries.rows[first] + rows.start]))
        entries = entries._replace(rows=np.cumsum(first, dtype=np.int32) - 1)
        piece[entries.rows, entries.columns] += entries.values / 2
        add_listed_products(entries, piece, None, None, total)
    return Partial(totals=(total,))


def _itself(block: Block) -> Partial:
    return Partial((dense(block.values),))


@dataclass(frozen=True)
class _Triangle:
    rows: Array

    def __add__(self, other: "_Triangle") -> "_Triangle":
        return _Triangle(np.asarray(np.linalg.qr(np.vstack([self.rows, other.rows]), mode="r")))


def _triangle(block: Block) -> Partial:
    pieces = (_Triangle(dense(block.values[rows])) for rows in block.dense_pieces())
    return Partial(totals=(sum(pieces, _Triangle(np.zeros((0, block.shape[1])))),))
