"""The gradient and the Hessian of a loss in each row of U, or each row of V, at X = U Vᵀ.

With g and h the loss's first and second derivatives at each entry, those of row i of U are
Σ_j g_ij v_j and Σ_j h_ij v_j v_jᵀ. Where the loss is linear or quadratic at a = 0, a sparse block's
zeros add up in closed form, and only its stored entries are visited.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array, Values, is_sparse, oriented, row_dots
from nlrm_cli.kernels.blocks import Block, padded, stored_rows, with_stored
from nlrm_cli.kernels.coordinate_descent import pair_products
from nlrm_cli.kernels.products import entries_at, products
from nlrm_cli.kernels.sweep import COMPILED, WIDEST_VECTOR, Term, Terms, listed_terms, sweep
from nlrm_cli.kernels.tiled import Tiled


class Point(NamedTuple):
    """Where the derivatives are taken. A corner or pole of the loss is smoothed within t."""

    u: Array
    row_noise: Array
    v: Array
    column_noise: Array
    loss: Terms
    smoothing: float  # t over the noise


class Derivatives(NamedTuple):
    """Of the loss in each row of one factor."""

    gradients: Array  # (rows, rank)
    hessians: Array  # (rows, rank * (rank + 1) / 2): upper triangles, row by row
    loss: float  # of the block, or 0 if it was not asked for


def takes_tiles(loss: Terms) -> bool:
    return bool(loss.at_zero and loss.name in COMPILED and core.vector_bits())


def skips_zeros(block: Block, loss: Terms) -> bool:
    """Say whether only the block's stored entries need a visit."""
    is_stored_sparse = is_sparse(block.values) or isinstance(block.values, Tiled)
    return is_stored_sparse and bool(loss.at_zero) and not block.folds


def derivatives(block: Block, at: Point, side: int, with_loss: bool = False) -> Derivatives:
    """Return the derivatives in the rows of U, or on side 1 in those of V."""
    if not skips_zeros(block, at.loss):
        return _of_all_entries(block, at, side, with_loss)
    assert at.loss.at_zero
    gradient_at_zero, hessian_at_zero = at.loss.at_zero
    gradients, hessians, loss = beyond_zeros(block.values, at, side, with_loss)
    factor, other = oriented(side, at.u, at.v)
    gradient_of_zeros = gradient_at_zero * (np.ones(len(other)) @ other)
    gradients += gradient_of_zeros
    loss += (np.ones(len(factor)) @ factor) @ gradient_of_zeros
    if hessian_at_zero:
        gram = hessian_at_zero * other.T.astype(float) @ other
        gradients += factor @ gram
        hessians += gram[np.triu_indices(len(gram))]
        loss += np.vdot(factor, factor @ gram) / 2
    return Derivatives(gradients, hessians, float(loss) if with_loss else 0.0)


def beyond_zeros(values: Values, at: Point, side: int, with_loss: bool) -> Derivatives:
    """Return what a sparse block's stored entries add to the derivatives of a block of zeros."""
    noise = at.row_noise * float(at.smoothing * at.column_noise.min())
    entrywise = _compiled_terms if takes_tiles(at.loss) else _listed_terms
    first, second, loss = entrywise(values, at, noise, with_loss)
    other = at.u if side else at.v

    def times(terms: Values, thin: Array) -> Array:
        return products(terms, *oriented(side, None, thin))[side].astype(float)

    return Derivatives(times(first, other), times(second, pair_products(other)), loss)


def row_losses(block: Block, at: Point) -> Array:
    if not skips_zeros(block, at.loss):
        return _swept(block, at, 0, Term.VALUE, np.ones_like(at.v[:, :1]), 0.0)[:, 0]
    assert at.loss.at_zero
    gradient_at_zero, hessian_at_zero = at.loss.at_zero
    u = at.u
    v = at.v
    values = block.values
    rows = stored_rows(values)
    x = entries_at(rows, values.indices, u, v)
    of_stored = np.bincount(rows, _loss_beyond_zeros(at.loss, x, values.data), len(u))
    of_zeros = row_dots(u, gradient_at_zero * v.sum(axis=0) + hessian_at_zero / 2 * u @ (v.T @ v))
    return of_stored + of_zeros


def _of_all_entries(block: Block, at: Point, side: int, with_loss: bool) -> Derivatives:
    other = at.u if side else at.v
    gradients = _swept(block, at, side, Term.GRADIENT, other, at.smoothing)
    hessians = _swept(block, at, side, Term.HESSIAN, pair_products(other), at.smoothing)
    if not with_loss:
        return Derivatives(gradients, hessians, 0.0)
    losses = _swept(block, at, side, Term.VALUE, np.ones_like(other[:, :1]), 0.0)
    return Derivatives(gradients, hessians, float(losses.sum(dtype=float)))


def _swept(block: Block, at: Point, side: int, term: Term, thin: Array, scale: float) -> Array:
    """Return the matrix of this term times `thin`, or on side 1 its transpose times `thin`."""
    left, right = (thin, at.v[:, :0]) if side else (at.u[:, :0], thin)
    swept = sweep(
        block, at.u, at.row_noise, left, at.v, at.column_noise, right, at.loss, term, scale
    )
    return np.asarray(swept.totals[0] if side else swept.stacked[0])


def _compiled_terms(
    values: Values, at: Point, noise: Array, with_loss: bool
) -> tuple[Values, Values, float]:
    """Return g and h at the stored entries, and their loss, each less what zeros would give."""
    assert at.loss.at_zero
    a = Tiled.of(values)
    u = padded(at.u)
    v = padded(at.v)
    first, second = (np.empty(len(a.data) + WIDEST_VECTOR, a.dtype) for _ in range(2))
    total = np.zeros(1)
    point = u, v, u.shape[1], noise, COMPILED.index(at.loss.name), *at.loss.at_zero
    a.call("tiled_terms", *point, first, second, total if with_loss else None)
    return replace(a, data=first), replace(a, data=second), float(total[0])


def _listed_terms(
    values: Values, at: Point, noise: Array, with_loss: bool
) -> tuple[Values, Values, float]:
    """Return g and h at the stored entries, and their loss, as `_compiled_terms` does in C."""
    assert at.loss.at_zero
    gradient_at_zero, hessian_at_zero = at.loss.at_zero
    rows = stored_rows(values)
    a = values.data
    x = entries_at(rows, values.indices, at.u, at.v)
    first = listed_terms(at.loss, Term.GRADIENT, x, a, noise[rows])
    first -= gradient_at_zero + hessian_at_zero * x
    second = listed_terms(at.loss, Term.HESSIAN, x, a, noise[rows]) - hessian_at_zero
    loss = float(_loss_beyond_zeros(at.loss, x, a).sum(dtype=float)) if with_loss else 0.0
    return with_stored(values, first), with_stored(values, second), loss


def _loss_beyond_zeros(loss: Terms, x: Array, a: Array) -> Array:
    assert loss.at_zero
    gradient_at_zero, hessian_at_zero = loss.at_zero
    of_zeros = x * (gradient_at_zero + hessian_at_zero / 2 * x)
    return np.asarray(listed_terms(loss, Term.VALUE, x, a, np.zeros_like(x)) - of_zeros)
