"""Exact solutions of small problems whose unknowns cannot be negative, one for each row.

Source: the active-set method of Lawson and Hanson, "Solving Least Squares Problems", chapter 23.
It keeps the passive unknowns, those that may be above zero, independent. That matters under KL,
where a sample with fewer counts than parts has a singular Hessian.
"""

from typing import NamedTuple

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


class _PrimalDual(NamedTuple):
    x: Array
    over: Array  # by how much each entry of a exceeds its fit
    under: Array  # and falls short of it
    slack: Array  # of designᵀ y <= 0
    y: Array


def least_absolute(a: Array, weights: Array, design: Array, free: Array) -> tuple[Array, Array]:
    """Return the x >= 0 that minimise Σ_j weights_ij |a_ij - design_j · x_i|, and which are proven.

    `a` and `weights` are (m, n), `design` is (n, rank), and `free` is (m, rank). Entries that are
    not free are zero. It follows the central path of the linear program, whose dual is to maximise
    a · y with |y| <= weights and designᵀ y <= 0. Source: Portnoy and Koenker, "The Gaussian hare
    and the Laplacian tortoise", Statistical Science, 1997.
    """
    m, rank = free.shape
    n = len(design)
    is_counted: Array = weights > 0
    weights = np.where(is_counted, weights / (weights.max(axis=1, keepdims=True) + 1e-300), 1)
    sizes = np.abs(a).mean(axis=1, keepdims=True) + 1e-300
    a = a / sizes
    means = design.mean(axis=0) + 1e-300
    design = design / means
    pairs = pair_products(design)

    solutions = np.zeros((m, rank))
    is_proven = np.zeros(m, bool)
    rows: Array = np.arange(m)  # those that are still being solved
    point = _PrimalDual(
        x=np.full((m, rank), 1 / rank),
        over=np.ones((m, n)),
        under=np.ones((m, n)),
        slack=np.full((m, rank), float(n)),
        y=np.zeros((m, n)),
    )
    for _ in range(100):
        x, over, under, slack, y = point
        room_up = weights - y
        room_down = weights + y
        gap = row_dots(x, slack) + row_dots(over, room_up) + row_dots(under, room_down)
        solutions[rows] = np.where(free & (x * n > slack), x, 0)
        is_proven[rows] = gap < 1e-11 * n
        goes_on = ~is_proven[rows]
        if not goes_on.any():
            break

        barrier = 0.1 * gap[:, None] / (rank + 2 * n)
        residual = a - (x * free) @ design.T - barrier / room_up + barrier / room_down
        scaling = is_counted / (over / room_up + under / room_down)
        hessians = as_squares(scaling @ pairs, rank) * free[:, None] * free[:, :, None]
        diagonal = np.einsum("ikk->ik", hessians)
        diagonal += slack / x + 1e-15 * diagonal
        right_side = (y + scaling * residual) @ design * free + barrier / x - ~free
        dx = np.linalg.solve(hessians, right_side[..., None])[..., 0]
        dy = scaling * (residual - (dx * free) @ design.T)
        step = _PrimalDual(
            x=dx,
            over=(barrier + over * dy) / room_up - over,
            under=(barrier - under * dy) / room_down - under,
            slack=(barrier - slack * dx) / x - slack,
            y=dy,
        )

        must_stay_positive = (x, over, under, slack, room_up, room_down)
        changes = (step.x, step.over, step.under, step.slack, -dy, dy)
        falls = zip(changes, must_stay_positive, strict=True)
        steepest = np.max([(-change / value).max(axis=1) for change, value in falls], axis=0)
        length = 0.98 / np.maximum(steepest, 0.98)[:, None]
        moved = (value + length * change for value, change in zip(point, step, strict=True))
        point = _PrimalDual._make(value[goes_on] for value in moved)
        rows, a, free, weights, is_counted = (
            array[goes_on] for array in (rows, a, free, weights, is_counted)
        )
    return solutions * sizes / means, is_proven
