"""One pass over a block under any loss: form X = u @ v.T tile by tile, turn each entry into a term
of the loss, and multiply the matrix G of those terms by thin matrices."""

from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array, Values, is_sparse, row_dots
from nlrm_cli.kernels.blocks import Block, Partial, layout
from nlrm_cli.kernels.product_tiles import product_tiles

# The losses that `c/losses.h` has, in its order. Any other runs on NumPy.
COMPILED = ("frobenius", "kl", "l1")
WIDEST_VECTOR = 16


class Terms(Protocol):
    """What a kernel needs of a loss. `model.losses.Loss` says what each means."""

    name: str
    at_zero: tuple[float, float] | None

    def value(self, x: Array, a: Array) -> Array: ...

    def move(self, x: Array, a: Array, t: Array) -> Array: ...

    def gradient(self, x: Array, a: Array, t: Array) -> Array: ...

    def hessian(self, x: Array, a: Array, t: Array) -> Array: ...


class Term(IntEnum):
    """What G holds, where an entry has the weight w, and t is `scale` times its noise."""

    DESCENT = 0  # (z - x) / t, where z is the proximal point of x
    VALUE = 1  # w times the loss at max(x, t)
    GRADIENT = 2
    HESSIAN = 3


class Totals(NamedTuple):
    """Sums over the entries, for `Term.DESCENT`."""

    loss: float  # at z
    distance: float  # (z - x)² / t
    squares: float  # (a - x)², where w > 0
    negative: float  # min(x, 0)²


def sweep(
    block: Block,
    u: Array,
    row_noise: Array,
    left: Array,
    v: Array,
    column_noise: Array,
    right: Array,
    loss: Terms,
    term: Term,
    scale: float,
) -> Partial:
    """Stack G @ right, and add up G.T @ left and the `Totals`.

    `u` is (m, rank) and `v` is (n, rank). `left` has m rows and `right` n, and either may have no
    columns.
    """
    m, n = block.shape
    dtype = u.dtype
    rank = u.shape[1]
    gr = np.zeros((m, right.shape[1]), dtype)
    gtl = np.zeros((n, left.shape[1]), dtype)
    totals = np.zeros(len(Totals._fields))
    probes = max(left.shape[1], right.shape[1])
    if core.vector_bits() and loss.name in COMPILED:
        weights = None if block.weights is None else np.ascontiguousarray(block.weights)
        folds: tuple[Array | None, Array | None] = None, None
        if block.folds:
            folds = block.folds.rows.astype(dtype), block.folds.columns.astype(dtype)
        entries = (
            *layout(_in_order(block.values)),
            weights,
            *folds,
            bool(block.folds and block.folds.hidden),
        )
        kind = COMPILED.index(loss.name), term, scale, row_noise, column_noise
        outputs = (product if product.size else None for product in (gr, gtl))
        shape = m, n, u, v, rank, rank
        thin = left, right, probes, probes
        core.call("sweep", dtype, *entries, *shape, *kind, *thin, *outputs, totals)
        return Partial((gr,), (gtl.astype(float), totals))
    for rows, columns, x in product_tiles(u, v):
        a, w = block.tile(rows, columns)
        t = np.outer(scale * row_noise[rows], column_noise[columns])
        if term is Term.DESCENT:
            move = loss.move(x, a, t * w)
            g = move / t
            error = np.where(w > 0, a - x, 0)
            below = np.minimum(x, 0)
            z = np.maximum(x + move, move * np.finfo(dtype).eps)
            pairs = (w, loss.value(z, a)), (move, g), (error, error), (below, below)
            totals += [row_dots(*pair).sum(dtype=float) for pair in pairs]
        else:
            g = w * _term(loss, term, x, a, t)
        gr[rows] += g @ right[columns]
        gtl[columns] += g.T @ left[rows]
    return Partial((gr,), (gtl.astype(float), totals))


def _in_order(values: Values) -> Values:
    """Return the block with each row's columns sorted and distinct, as the C indexes tiles by."""
    if is_sparse(values) and not values.has_canonical_format:
        values = values.copy()
        values.sum_duplicates()
    return values


def listed_terms(loss: Terms, term: Term, x: Array, a: Array, t: Array) -> Array:
    """Return any term but the descent, for entries in a list. It is zero at holes."""
    terms = x.copy()
    compiled = 0  # how many entries the C does, in whole vectors
    if core.vector_bits() and loss.name in COMPILED:
        compiled = len(x) - len(x) % WIDEST_VECTOR
        core.call("listed_terms", x.dtype, compiled, terms, a, t, COMPILED.index(loss.name), term)
    rest = slice(compiled, None)
    is_hole = np.isnan(a[rest])
    of_rest = _term(loss, term, x[rest], np.where(is_hole, 0, a[rest]), t[rest])
    terms[rest] = np.where(is_hole, 0, of_rest)
    return terms


def _term(loss: Terms, term: Term, x: Array, a: Array, t: Array) -> Array:
    if term is Term.VALUE:
        return loss.value(np.maximum(x, t), a)
    return (loss.gradient if term is Term.GRADIENT else loss.hessian)(x, a, t)


def squared_errors(block: Block, u: Array, v: Array) -> Partial:
    """Stack each row's squared error, and add up each column's and that of the first j components.

    Holes are left out, and weights are not used.
    """
    m, n = block.shape
    rank = u.shape[1]
    of_rows = np.zeros(m)
    of_columns = np.zeros(n)
    leading = np.zeros(rank)
    if core.vector_bits():
        factors = (u, v, rank, rank)
        outputs = (of_rows, of_columns, leading)
        core.call("squared_errors", u.dtype, *layout(block.values), m, n, *factors, *outputs)
        return Partial((of_rows,), (of_columns, leading))
    for rows, columns, x in product_tiles(u, v):
        a, w = block.tile(rows, columns)
        error = np.where(w > 0, a - x, 0)
        of_rows[rows] += row_dots(error, error)
        of_columns[columns] += row_dots(error.T, error.T)
        for j in reversed(range(rank)):
            leading[j] += np.vdot(error, error)
            np.add(error, np.outer(u[rows, j], v[columns, j]), out=error, where=w > 0)
    return Partial((of_rows,), (of_columns, leading))
