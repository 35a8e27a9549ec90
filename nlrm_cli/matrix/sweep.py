"""The solver's pass over A.

With X = U Vᵀ and N = max(-X, 0), the penalised error falls in the direction G - X, where
G = A + penalty * N, with X standing in for A at any holes.
"""

import math
from typing import NamedTuple

import numpy as np

from nlrm_cli.arrays import Array, Block, Precision, dense
from nlrm_cli.matrix import compiled
from nlrm_cli.matrix.base import Matrix, Partial
from nlrm_cli.matrix.products import both_products
from nlrm_cli.matrix.tiles import product_tiles, zero_holes, zeros_like


class Sweep(NamedTuple):
    gv: Array  # G V
    gtu: Array  # Gᵀ U, give or take combinations of V's columns, which no step uses
    gram_u: Array
    gram_v: Array
    residual: float  # ‖A - X‖ over the observed entries
    negative: float  # ‖N‖


def sweep(
    a: Matrix, u: Array, v: Array, penalty: float, precision: Precision, direct: bool = False
) -> Sweep:
    """`direct` forms A - X tile by tile: slower, but a tiny residual does not cancel."""
    u_low, v_low = u.astype(precision, copy=False), v.astype(precision, copy=False)
    if direct or a.holes:
        found = a.fold(_difference_kernel, (u_low,), (v_low, penalty, a.holes), precision)
        gtu, negative, squares = found.totals
        gram_u, gram_v = grams(u, v)
        gv = u @ gram_v.astype(u.dtype)
        gv += found.stacked[0]
        return Sweep(gv, gtu, gram_u, gram_v, math.sqrt(squares), math.sqrt(negative))
    if a.sparse:
        av, atu = both_products(a, u, v, np.float64)
        nv, ntu, negative = negative_products(a, u_low, v_low, penalty, precision)
        return from_products(a.norm, u, v, av + nv, atu + ntu, penalty, negative)
    (gv,), (gtu, negative) = a.fold(_fused_kernel, (u_low,), (v_low, penalty), precision)
    return from_products(a.norm, u, v, gv, gtu, penalty, negative)


def negative_products(
    a: Matrix, u: Array, v: Array, penalty: float, precision: Precision = np.float32
) -> tuple[Array, Array, float]:
    """(penalty * N V, penalty * Nᵀ U, ‖N‖²)"""
    u, v = u.astype(precision, copy=False), v.astype(precision, copy=False)
    (nv,), (ntu, squares) = a.spread(_negative_kernel, u, v, penalty)
    return nv, ntu, squares


def from_products(
    norm: float, u: Array, v: Array, gv: Array, gtu: Array, penalty: float, negative_squares: float
) -> Sweep:
    gram_u, gram_v = grams(u, v)
    agreement = np.vdot(gtu, v) + penalty * negative_squares  # <A, X>, since <N, X> = -‖N‖²
    squares = max(norm**2 - 2 * agreement + np.vdot(gram_u, gram_v), 0)
    gv = gv.astype(u.dtype, copy=False)
    return Sweep(gv, gtu, gram_u, gram_v, math.sqrt(squares), math.sqrt(negative_squares))


def grams(u: Array, v: Array) -> tuple[Array, Array]:
    v = v.astype(float, copy=False)
    return (u.T @ u).astype(float, copy=False), v.T @ v


def _fused_kernel(block: Array | None, u: Array, v: Array, penalty: float) -> Partial:
    if compiled.can_sweep(block, u):
        return compiled.sweep(block, u, v, penalty)
    gv, gtu, negative = np.zeros_like(u), np.zeros_like(v), 0.0
    for rows, columns, tile in product_tiles(u, v * -penalty):
        np.maximum(tile, zeros_like(tile), out=tile)
        squares = float(np.vdot(tile, tile))
        negative += squares
        if block is not None:
            tile += block[rows, columns]
        elif squares == 0:
            continue
        gv[rows] += tile @ v[columns]
        gtu[columns] += tile.T @ u[rows]
    return Partial((gv,), (gtu.astype(float), negative / penalty**2))


def _negative_kernel(u: Array, v: Array, penalty: float) -> Partial:
    return _fused_kernel(None, u, v, penalty)


def _difference_kernel(block: Block, u: Array, v: Array, penalty: float, holes: bool) -> Partial:
    """The products of G - X in place of G's."""
    pull_v, pull_u, negative, squares = np.zeros_like(u), np.zeros_like(v), 0.0, 0.0
    for rows, columns, tile in product_tiles(u, v):
        pull = dense(block[rows, columns]) - tile
        if holes:
            zero_holes(pull)
        np.minimum(tile, zeros_like(tile), out=tile)
        squares += float(np.vdot(pull, pull))
        negative += float(np.vdot(tile, tile))
        tile *= penalty
        pull -= tile
        pull_v[rows] += pull @ v[columns]
        pull_u[columns] += pull.T @ u[rows]
    return Partial((pull_v,), (pull_u.astype(float), negative, squares))
