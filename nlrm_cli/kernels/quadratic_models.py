"""The slope and the Hessian of a loss in each row of U, or each row of V, at X = U Vᵀ.

For row i of U they are Σ_j slope_ij v_j and Σ_j curvature_ij v_j v_jᵀ. Where the loss is linear or
quadratic at a = 0, a sparse block's zeros add up in closed form, and only its stored entries are
visited.
"""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, is_sparse, row_dots
from nlrm_cli.kernels.blocks import Block, stored_rows, with_stored
from nlrm_cli.kernels.coordinate_descent import pair_products
from nlrm_cli.kernels.products import entries_at, products
from nlrm_cli.kernels.sweep import Term, Terms, listed_terms, sweep


class Point(NamedTuple):
    """Where the model is made. A corner or pole of the loss is smoothed within t."""

    u: Array
    row_noise: Array
    v: Array
    column_noise: Array
    loss: Terms
    smoothing: float  # t over the noise


class Quadratics(NamedTuple):
    slopes: Array
    hessians: Array
    loss: float  # of the block, for the rows of V only


def quadratics(block: Block, at: Point, side: int) -> Quadratics:
    at_zero = _at_zero(block, at)
    return (
        _from_stored_entries(block, at, side, at_zero)
        if at_zero
        else _from_all_entries(block, at, side)
    )


def row_losses(block: Block, at: Point) -> Array:
    u, v, values = at.u, at.v, block.values
    if not (at_zero := _at_zero(block, at)):
        shared = v, at.column_noise, np.ones_like(v[:, :1])
        return sweep(block, u, at.row_noise, u[:, :0], *shared, at.loss, Term.VALUE, 0.0).stacked[
            0
        ][:, 0]
    (slope, curvature), rows = at_zero, stored_rows(values)
    x = entries_at(rows, values.indices, u, v)
    terms = listed_terms(at.loss, Term.VALUE, x, values.data, 0 * x) - x * (
        slope + curvature / 2 * x
    )
    return np.bincount(rows, terms, len(u)) + row_dots(
        u, slope * v.sum(axis=0) + curvature / 2 * u @ (v.T @ v)
    )


def _at_zero(block: Block, at: Point) -> tuple[float, float] | None:
    return at.loss.at_zero if is_sparse(block.values) and not block.folds else None


def _from_all_entries(block: Block, at: Point, side: int) -> Quadratics:
    def multiplied(term: Term, thin: Array, scale: float) -> Array:
        left, right = (thin, at.v[:, :0]) if side else (at.u[:, :0], thin)
        rowwise, shared = (at.u, at.row_noise, left), (at.v, at.column_noise, right)
        found = sweep(block, *rowwise, *shared, at.loss, term, scale)
        return np.asarray(found.totals[0] if side else found.stacked[0])

    other = at.u if side else at.v
    return Quadratics(
        multiplied(Term.SLOPE, other, at.smoothing),
        multiplied(Term.CURVATURE, pair_products(other), at.smoothing),
        float(multiplied(Term.VALUE, np.ones_like(other[:, :1]), 0.0).sum()) if side else 0.0,
    )


def _from_stored_entries(
    block: Block, at: Point, side: int, at_zero: tuple[float, float]
) -> Quadratics:
    values, (slope, curvature) = block.values, at_zero
    own, other = (at.v, at.u) if side else (at.u, at.v)
    x = entries_at(stored_rows(values), values.indices.astype(np.int32, copy=False), at.u, at.v)
    t = np.repeat(
        at.row_noise * float(at.smoothing * at.column_noise.min()), np.diff(values.indptr)
    )

    def beyond_zeros(term: Term, of_a_zero: Array | float) -> Array:
        terms = listed_terms(at.loss, term, x, np.ascontiguousarray(values.data), t)
        terms -= of_a_zero
        return terms

    def multiplied(terms: Array, thin: Array) -> Array:
        sides = (thin, None) if side else (None, thin)
        return products(with_stored(values, terms), *sides)[side].astype(float)

    pairs, gram = pair_products(other), other.T.astype(float) @ other
    sums = other.sum(axis=0, dtype=float)
    slopes = multiplied(
        beyond_zeros(Term.SLOPE, slope + curvature * x if curvature else slope), other
    )
    slopes += slope * sums + curvature * own @ gram
    hessians = multiplied(beyond_zeros(Term.CURVATURE, curvature), pairs)
    hessians += curvature * gram[np.triu_indices(len(gram))]
    loss = 0.0
    if side:
        t[:] = 0
        loss = beyond_zeros(Term.VALUE, x * (slope + curvature / 2 * x)).sum(dtype=float)
        loss += (own * (slope * sums + curvature / 2 * own @ gram)).sum()
    return Quadratics(slopes, hessians, float(loss))
