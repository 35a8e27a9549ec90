"""Exact solutions of small problems whose unknowns cannot be negative, one for each row.

Source: the active-set method of Lawson and Hanson, "Solving Least Squares Problems", chapter 23.
It keeps the passive unknowns, those that may be above zero, independent. That matters under KL,
where a sample with fewer counts than parts has a singular Hessian.
"""

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array, row_dots, row_lengths
from nlrm_cli.kernels.coordinate_descent import as_squares, pair_products

# A pivot under this share of its diagonal entry is rounding error. So is a gradient under this
# share of the fit.
_ROUNDING = 1e-14


def nonnegative_qp(x: Array, gradients: Array, hessians: Array, free: Array | None = None) -> Array:
    """Return x + d >= 0, for the d that minimises gradients_i · d + dᵀ hessians_i d / 2 in row i.

    `x`, `gradients` and `free` are (m, rank). `hessians` is (m, rank, rank), or (rank, rank) where
    the rows share one, and may be singular. Entries that are not `free` stay as they are.
    """
    m, rank = x.shape
    x = np.array(x, float, order="C")
    gradients = np.ascontiguousarray(gradients, float)
    hessians = np.ascontiguousarray(hessians, float)
    if core.vector_bits():
        mask = None if free is None else np.ascontiguousarray(free, np.int32)
        hessian_step = rank**2 if hessians.ndim == 3 else 0
        core.call("nonnegative_qp", x.dtype, x, gradients, hessians, m, rank, hessian_step, mask)
        return x
    free = np.broadcast_to(True if free is None else free, x.shape)
    with np.errstate(all="ignore"):  # a step that is not finite ends its row
        for i, hessian in enumerate(np.broadcast_to(hessians, (m, rank, rank))):
            _solve_program(x[i], gradients[i].copy(), hessian, free[i].copy())
    return x


def _solve_program(x: Array, gradient: Array, hessian: Array, free: Array) -> None:
    """Solve one program in place, as `c/nnls.c` does."""
    norms = np.sqrt(np.abs(np.diag(hessian)))
    passive = np.flatnonzero(free & (x > 0))
    newest = None
    for _ in range(10 * len(x) + 20):
        noise = _ROUNDING * float(x[passive] @ norms[passive]) * norms
        step, length = _step(hessian[np.ix_(passive, passive)], gradient[passive], noise[passive])
        moving = passive[: len(step)]
        room = np.where(step < 0, x[moving] / -step, np.inf)
        is_blocked = room.min(initial=np.inf) < length
        length = room.min(initial=length)
        if not np.isfinite(length * step).all():
            return
        x[moving] = np.maximum(x[moving] + length * step, 0)
        gradient += length * step @ hessian[moving]
        if is_blocked:
            leaving = moving[room.argmin()]
            x[leaving] = 0
            # One that leaves as soon as it came had only rounding error for a gradient.
            free[leaving] = leaving != newest or length > 0
            passive = passive[passive != leaving]
            continue
        gains = free & (norms > 0) & (-gradient > noise)
        gains[passive] = False
        if not gains.any():
            return
        newest = np.where(gains, gradient / norms, 0).argmin()
        passive = np.append(passive, newest)


def _step(hessian: Array, gradient: Array, noise: Array) -> tuple[Array, float]:
    """Return a direction for the first few passive unknowns, and how far it may be followed.

    It is Newton's step, unless an unknown depends on those before it. Then it is the flat direction
    in which they trade places.
    """
    from scipy.linalg import cho_solve, lapack

    if not len(hessian):
        return gradient, 1.0
    lower, failed_at = lapack.dpotrf(hessian, lower=True)
    independent = np.diag(lower) ** 2 > _ROUNDING * np.diag(hessian) + core.tiny(hessian.dtype)
    if failed_at:
        independent[failed_at - 1 :] = False
    if independent.all():
        return cho_solve((lower, True), -gradient, check_finite=False), 1.0
    last = int(independent.argmin())
    shares = cho_solve((lower[:last, :last], True), hessian[:last, last], check_finite=False)
    growing = np.append(-shares, 1)
    gains = (shares > 0).any() and gradient[: last + 1] @ growing < -noise[last]
    return growing if gains else -growing, np.inf


def nnls(design: Array, target: Array) -> Array:
    """Return the x >= 0 that minimises ‖design @ x - target‖.

    Working on the design itself keeps the digits that a Hessian squares away.
    """
    from scipy import optimize

    norms = row_lengths(design.T)
    norms[norms == 0] = 1
    size = float(np.abs(target).max()) or 1.0
    solution, _ = optimize.nnls(design / norms, target / size, maxiter=100 * sum(design.shape))
    return np.asarray(solution * size / norms)


def least_absolute(a: Array, weights: Array, design: Array, free: Array) -> tuple[Array, Array]:
    """The x >= 0 that minimise Σ_j weights_ij |a_ij - design_j · x_i|, and whether each is proven.

    Entries that are not `free` are zero. It follows the central path of the linear program, whose
    dual is to maximise a · y with |y| <= weights and designᵀ y <= 0. Source: Portnoy and Koenker,
    "The Gaussian hare and the Laplacian tortoise", Statistical Science, 1997.
    """
    counts = weights > 0
    m, rank = free.shape
    sizes = np.abs(a).mean(axis=1, keepdims=True) + 1e-300
    means = design.mean(axis=0) + 1e-300
    weights = np.where(counts, weights / (weights.max(axis=1, keepdims=True) + 1e-300), 1)
    found = np.zeros((m, rank))
    proven = np.zeros(m, bool)
    design = design / means
    pairs = pair_products(design)
    rows = np.flatnonzero(~proven)
    a = a / sizes
    state = [found + 1 / rank, np.ones(a.shape), np.ones(a.shape), found + len(design), 0 * a]
    for _ in range(100):
        x, over, under, slack, y = state
        up = weights - y
        down = weights + y
        gap = (row_dots(x, slack) + row_dots(over, up) + row_dots(under, down))[:, None]
        target = 0.1 * gap / (rank + 2 * len(design))
        missed = a - (x * free) @ design.T
        pull = missed - target / up + target / down
        stiffness = counts / (over / up + under / down)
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
        found[rows] = np.where(free & (x * len(design) > slack), x, 0)
        proven[rows] = gap[:, 0] < 1e-11 * len(design)
        if not (going := ~proven[rows]).any():
            break
        state = [(value + share * move)[going] for value, move in zip(state, moves, strict=True)]
        rows = rows[going]
        a = a[going]
        free = free[going]
        weights = weights[going]
        counts = counts[going]
    return found * sizes / means, proven
