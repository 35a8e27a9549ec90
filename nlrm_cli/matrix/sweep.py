"""The solver's pass over A. With X = U Vᵀ and N = max(-X, 0), it finds the pull on X.

The pull is (A - X) + penalty * N: the direction in which the penalised error falls.
"""

from typing import NamedTuple

import numpy as np

from nlrm_cli.arrays import Array, Block, Precision, dense
from nlrm_cli.matrix.base import Matrix, Partial
from nlrm_cli.matrix.tiles import product_tiles, zero_holes, zeros_like


class Sweep(NamedTuple):
    pull_v: Array  # pull @ V
    pull_u: Array  # pull.T @ U
    residual: float  # ‖A - X‖ over the observed entries
    negative: float  # ‖N‖


def sweep(
    a: Matrix, u: Array, v: Array, penalty: float, precision: Precision, direct: bool = False
) -> Sweep:
    """`direct` forms A - X tile by tile: slower, but a tiny residual does not cancel."""
    u_low, v_low = u.astype(precision, copy=False), v.astype(precision, copy=False)
    if direct or a.holes:
        found = a.fold(_difference_kernel, (u_low,), (v_low, penalty, a.holes), precision)
        pull_u, negative, squares = found.totals
        return Sweep(found.stacked[0].astype(float), pull_u, squares**0.5, negative**0.5)
    if a.sparse:
        (av,), (atu,) = a.fold(_products_kernel, (u,), (v,))
        (nv,), (ntu, negative) = a.spread(_negative_kernel, u_low, v_low, penalty)
        return from_products(a.norm, u, v, av + nv, atu + ntu, penalty, negative)
    (gv,), (gtu, negative) = a.fold(_fused_kernel, (u_low,), (v_low, penalty), precision)
    return from_products(a.norm, u, v, gv.astype(float), gtu, penalty, negative)


def from_products(
    norm: float, u: Array, v: Array, gv: Array, gtu: Array, penalty: float, negative_squares: float
) -> Sweep:
    """Finish a sweep from G V and Gᵀ U, with G = A + penalty * N. Overwrites both."""
    gram_u, gram_v = u.T @ u, v.T @ v
    agreement = np.vdot(gv, u) + penalty * negative_squares  # <A, X>, since <N, X> = -‖N‖²
    squares = norm**2 - 2 * agreement + np.vdot(gram_u, gram_v)
    gv -= u @ gram_v
    gtu -= v @ gram_u
    return Sweep(gv, gtu, float(max(squares, 0)) ** 0.5, negative_squares**0.5)


def _fused_kernel(block: Array | None, u: Array, v: Array, penalty: float) -> Partial:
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


def _products_kernel(block: Block, u: Array, v: Array) -> Partial:
    return Partial((block @ v,), (block.T @ u,))


def _difference_kernel(block: Block, u: Array, v: Array, penalty: float, holes: bool) -> Partial:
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
