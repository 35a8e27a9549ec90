"""Exact solutions of small problems whose unknowns cannot be negative, one for each row.

Source: the active-set method of Lawson and Hanson, "Solving Least Squares Problems", chapter 23.
"""

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array, row_dots, row_lengths
from nlrm_cli.kernels.coordinate_descent import as_squares, pair_products


def least_quadratic(x: Array, slopes: Array, hessians: Array, free: Array | None = None) -> Array:
    """x + d >= 0, for the d that minimises slopes_i · d + dᵀ hessians_i d / 2.

    Rows may share one Hessian. Entries that are not `free` stay as they are.
    """
    x, (m, rank) = np.array(x, float, order="C"), x.shape
    slopes, hessians = (np.ascontiguousarray(array, float) for array in (slopes, hessians))
    if core.vector_bits():
        mask = None if free is None else np.ascontiguousarray(free, np.int32)
        core.call(
            "least_quadratic",
            x.dtype,
            x,
            slopes,
            hessians,
            m,
            rank,
            rank**2 * (hessians.ndim > 2),
            mask,
        )
        return x
    for i, hessian in enumerate(np.broadcast_to(hessians, (m, rank, rank))):
        moves = np.ones(rank, bool) if free is None else free[i]
        x[i, moves & (np.diag(hessian) <= 0) & (slopes[i] > 0)] = 0
        if (moves := moves & (np.diag(hessian) > 0)).any():
            own = hessian[np.ix_(moves, moves)]
            lower = np.linalg.cholesky(own + 1e-12 * np.diag(np.diag(own)))
            aim = lower.T @ x[i, moves] - np.linalg.solve(lower, slopes[i, moves])
            x[i, moves] = least_squares(lower.T, aim)
    return x


def least_squares(design: Array, aim: Array) -> Array:
    """One problem, from its design itself, which keeps the digits that a Hessian squares away."""
    from scipy.optimize import nnls

    lengths, size = row_lengths(design.T), float(np.linalg.norm(aim)) or 1.0
    lengths[lengths == 0] = 1
    return np.asarray(
        nnls(design / lengths, aim / size, maxiter=100 * sum(design.shape))[0] * size / lengths
    )


def least_absolute(a: Array, weights: Array, design: Array, free: Array) -> tuple[Array, Array]:
    """The x >= 0 that minimise Σ_j weights_ij |a_ij - design_j · x_i|, and whether each is proven.

    Entries that are not `free` are zero. It follows the central path of the linear program, whose
    dual is to maximise a · y with |y| <= weights and designᵀ y <= 0. Source: Portnoy and Koenker,
    "The Gaussian hare and the Laplacian tortoise", Statistical Science, 1997.
    """
    counts, (m, rank) = weights > 0, free.shape
    sizes, means = np.abs(a).mean(axis=1, keepdims=True) + 1e-300, design.mean(axis=0) + 1e-300
    weights = np.where(counts, weights / (weights.max(axis=1, keepdims=True) + 1e-300), 1)
    found, proven, design = np.zeros((m, rank)), np.zeros(m, bool), design / means
    pairs, rows, a = pair_products(design), np.flatnonzero(~proven), a / sizes
    state = [found + 1 / rank, np.ones(a.shape), np.ones(a.shape), found + len(design), 0 * a]
    for _ in range(100):
        x, over, under, slack, y = state
        up, down = weights - y, weights + y
        gap = (row_dots(x, slack) + row_dots(over, up) + row_dots(under, down))[:, None]
        target, missed = 0.1 * gap / (rank + 2 * len(design)), a - (x * free) @ design.T
        pull, stiffness = missed - target / up + target / down, counts / (over / up + under / down)
        hessians = as_squares(stiffness @ pairs, rank) * free[:, None] * free[:, :, None]
        diagonal = np.einsum("ikk->ik", hessians)
        diagonal += slack / x + 1e-15 * diagonal
        aim = (y + stiffness * pull) @ design * free + target / x - ~free
        dx = np.linalg.solve(hessians, aim[..., None])[..., 0]
        dy = stiffness * (pull - (dx * free) @ design.T)
        moves = [
            dx,
            (target + over * dy) / up - over,
            (target - under * dy) / down - under,
            (target - slack * dx) / x - slack,
            dy,
        ]
        limits = zip((*moves[:4], -dy, dy), (*state[:4], up, down), strict=True)
        steepest = np.max([(-move / value).max(axis=1) for move, value in limits], axis=0)
        share = 0.98 / np.maximum(steepest, 0.98)[:, None]
        found[rows], proven[rows] = (
            np.where(free & (x * len(design) > slack), x, 0),
            gap[:, 0] < 1e-11 * len(design),
        )
        if not (going := ~proven[rows]).any():
            break
        state = [(value + share * move)[going] for value, move in zip(state, moves, strict=True)]
        rows, a, free = rows[going], a[going], free[going]
        weights, counts = weights[going], counts[going]
    return found * sizes / means, proven
