"""The slope and the Hessian of a loss in each row of U, or each row of V, at X = U Vᵀ.

For row i of U they are Σ_j slope_ij v_j and Σ_j curvature_ij v_j v_jᵀ. Where the loss is linear or
quadratic at a = 0, a sparse block's zeros add up in closed form, and only its stored entries are
visited.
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
    """Where the model is made. A corner or pole of the loss is smoothed within t."""

    u: Array
    row_noise: Array
    v: Array
    column_noise: Array
    loss: Terms
    smoothing: float  # t over the noise


class Quadratics(NamedTuple):
    gradients: Array
    hessians: Array
    loss: float  # of the block, for the rows of V only


def takes_tiles(loss: Terms) -> bool:
    return bool(loss.at_zero and loss.name in COMPILED and core.vector_bits())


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
    (gradient, hessian), rows = at_zero, stored_rows(values)
    x = entries_at(rows, values.indices, u, v)
    terms = listed_terms(at.loss, Term.VALUE, x, values.data, 0 * x) - x * (
        gradient + hessian / 2 * x
    )
    return np.bincount(rows, terms, len(u)) + row_dots(
        u, gradient * v.sum(axis=0) + hessian / 2 * u @ (v.T @ v)
    )


def _at_zero(block: Block, at: Point) -> tuple[float, float] | None:
    sparse = is_sparse(block.values) or isinstance(block.values, Tiled)
    return at.loss.at_zero if sparse and not block.folds else None


def _from_all_entries(block: Block, at: Point, side: int) -> Quadratics:
    def multiplied(term: Term, thin: Array, scale: float) -> Array:
        left, right = (thin, at.v[:, :0]) if side else (at.u[:, :0], thin)
        rowwise, shared = (at.u, at.row_noise, left), (at.v, at.column_noise, right)
        found = sweep(block, *rowwise, *shared, at.loss, term, scale)
        return np.asarray(found.totals[0] if side else found.stacked[0])

    other = at.u if side else at.v
    return Quadratics(
        multiplied(Term.GRADIENT, other, at.smoothing),
        multiplied(Term.HESSIAN, pair_products(other), at.smoothing),
        float(multiplied(Term.VALUE, np.ones_like(other[:, :1]), 0.0).sum()) if side else 0.0,
    )


def _from_stored_entries(
    block: Block, at: Point, side: int, at_zero: tuple[float, float]
) -> Quadratics:
    (own, other), (gradient, hessian) = oriented(side, at.u, at.v), at_zero
    noise = at.row_noise * float(at.smoothing * at.column_noise.min())
    beyond_zeros = _compiled_terms if takes_tiles(at.loss) else _listed_terms
    *terms, loss = beyond_zeros(block.values, at, noise, at_zero, bool(side))
    gradients, hessians = (
        products(own_terms, *oriented(side, None, thin))[side].astype(float)
        for own_terms, thin in zip(terms, (other, pair_products(other)), strict=True)
    )
    of_zeros = gradient * (np.ones(len(other)) @ other)
    loss += (np.ones(len(own)) @ own) @ of_zeros
    gradients += of_zeros
    if hessian:
        gram = hessian * other.T.astype(float) @ other
        gradients += own @ gram
        hessians += gram[np.triu_indices(len(gram))]
        loss += np.vdot(own, own @ gram) / 2
    return Quadratics(gradients, hessians, float(loss) * side)


def _compiled_terms(
    values: Values, at: Point, noise: Array, at_zero: tuple[float, float], with_loss: bool
) -> tuple[Values, Values, float]:
    """What the stored entries add to the slopes, the curvatures and the loss of zeros."""
    a, u, v, total = Tiled.of(values), padded(at.u), padded(at.v), np.zeros(1)
    gradients, hessians = (np.empty(len(a.data) + WIDEST_VECTOR, a.dtype) for _ in range(2))
    point = u, v, u.shape[1], noise, COMPILED.index(at.loss.name), *at_zero
    a.call("tiled_terms", *point, gradients, hessians, total if with_loss else None)
    return replace(a, data=gradients), replace(a, data=hessians), float(total[0])


def _listed_terms(
    values: Values, at: Point, noise: Array, at_zero: tuple[float, float], with_loss: bool
) -> tuple[Values, Values, float]:
    (gradient, hessian), rows, a = at_zero, stored_rows(values), values.data
    x, t = entries_at(rows, values.indices, at.u, at.v), noise[rows]
    gradients = listed_terms(at.loss, Term.GRADIENT, x, a, t) - (gradient + hessian * x)
    hessians = listed_terms(at.loss, Term.HESSIAN, x, a, t) - hessian
    loss = 0.0
    if with_loss:
        terms = listed_terms(at.loss, Term.VALUE, x, a, 0 * t) - x * (gradient + hessian / 2 * x)
        loss = float(terms.sum(dtype=float))
    return with_stored(values, gradients), with_stored(values, hessians), loss
