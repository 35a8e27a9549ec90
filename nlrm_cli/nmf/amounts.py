"""How much of each part every sample holds, where the parts are given.

This is convex, and each sample is solved exactly and on its own: by one quadratic program under the
plain squared error, by Newton steps of such programs under a smooth loss, and as a linear program
under the absolute error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, even_slices, is_sparse, row_lengths
from nlrm_cli.kernels.blocks import Block, Partial, combine
from nlrm_cli.kernels.coordinate_descent import as_squares, hals
from nlrm_cli.kernels.nnls import least_absolute, nnls, nonnegative_qp
from nlrm_cli.kernels.quadratic_models import Point, quadratics, row_losses
from nlrm_cli.model.losses.loss import Loss
from nlrm_cli.model.objective import Objective
from nlrm_cli.storage.products import times, transposed_times
from nlrm_cli.table.labels import counted

# A sample is done when no amount would move by more than this share of its total.
_SETTLED = 1e-8
_CLEAR_GAIN = 1e4  # times the rounding error of the loss
# Newton's steps need about ten. Past these limits a sample is reported as not exact.
_MOST_STEPS, _MOST_HALVINGS = 60, 30
# A Hessian squares the parts' condition number. Past this one it keeps under eight digits, and the
# slower way through the design itself takes over.
_ALIKE = 1e4
# With more parts in use than this, building up from none is quicker than dropping them one by one.
_MANY_PARTS = 30
_HESSIAN_ENTRIES, _ENTRIES_IN_A_PIECE = 2**22, 2**18


class Amounts(NamedTuple):
    values: Array
    inexact: int  # how many samples


def amounts(
    objective: Objective,
    profiles: Array,
    side: int,
    start: Array | None = None,
    free: Array | None = None,
) -> Amounts:
    """`side` is that of the samples. Entries that are not `free` stay as in `start`, or at zero."""
    a, profiles = objective.a, np.ascontiguousarray(profiles, float)
    shape, lengths = (a.shape[side], profiles.shape[1]), row_lengths(profiles.T)
    free = np.broadcast_to(lengths > 0 if free is None else free & (lengths > 0), shape)
    start = np.broadcast_to(0.0, shape) if start is None else start.astype(float, copy=False)
    alike = _too_alike(profiles / objective.sizes[1 - side], free)
    if objective.is_least_squares:
        q, r = np.linalg.qr(profiles)
        aims, found = (transposed_times if side else times)(a, q), np.empty(shape)
        for rows in even_slices(shape[0], _HESSIAN_ENTRIES // shape[1]):
            held = np.where(free[rows], 0, start[rows])
            found[rows] = held + _plain(r, aims[rows] - held @ r.T, free[rows], alike)
        return Amounts(found, 0)
    # Newton's steps start where every part is in use, and so where the loss is finite.
    totals = objective.expected[side] * objective.expected[1 - side].sum()
    even_shares = np.outer(
        totals / np.maximum(free.sum(axis=1), 1), 1 / np.maximum(profiles.sum(axis=0), 1e-300)
    )
    start = np.where(
        free, start + np.where(start.any(axis=1, keepdims=True), 1e-3, 1) * even_shares, start
    )
    shared = profiles, objective.noise[1 - side], objective.loss, alike
    found, exact = a.map_lines(
        side, _solve_rows, (start, free, objective.noise[side]), shared
    ).stacked
    return Amounts(found, int((~exact).sum()))


def _too_alike(profiles: Array, free: Array) -> bool:
    """Where samples may use different parts, a few of those with the most stand for all."""
    richest = free[:1] if free.strides[0] == 0 else free[np.argsort(-free.sum(axis=1))[:10]]
    gram, lengths = profiles.T @ profiles, np.maximum(row_lengths(profiles.T), 1e-300)
    cosines = gram / lengths / lengths[:, None]
    values = (np.linalg.eigvalsh(cosines[own][:, own]) for own in richest if own.any())
    return any(x[0] * _ALIKE**2 < x[-1] for x in values)


def inexact_warnings(count: int) -> list[str]:
    message = (
        f"the amounts of {counted(count, 'sample')} did not settle and are not exact, since the "
        "parts are too much alike on the entries that they have; use fewer parts"
    )
    return [message] * bool(count)


def _plain(design: Array, aims: Array, free: Array, alike: bool) -> Array:
    if alike:
        return np.array([nnls(design * moves, aim) for aim, moves in zip(aims, free, strict=True)])
    x, cross, gram = np.zeros(free.shape), aims @ design, design.T @ design
    if free.all() and len(gram) > _MANY_PARTS:  # a start that is near spares most of the turns
        x = hals(x, cross, gram, len(gram))
    return nonnegative_qp(x, x @ gram - cross, gram, free)


def _solve_rows(
    block: Block,
    x: Array,
    free: Array,
    noise: Array,
    profiles: Array,
    feature_noise: Array,
    loss: Loss,
    alike: bool,
) -> Partial:
    def solved(rows: slice) -> Partial:
        samples = _Samples(
            block.taking(rows),
            Point(x[rows], noise[rows], profiles, feature_noise, loss, 1e-9),
            free[rows],
            loss,
        )
        found, exact = (
            samples.descended(_Samples.newton) if loss.smooth else samples.linear_program()
        )
        if alike:
            found, exact = samples.at(found).descended(_Samples.reweighted)
        return Partial((found, exact))

    dense = alike or not (is_sparse(block.values) and loss.smooth)
    in_a_row = len(profiles) if dense else block.values.nnz // len(x) + 1
    most = min(_HESSIAN_ENTRIES // x.shape[1] ** 2, _ENTRIES_IN_A_PIECE // in_a_row)
    return combine(map(solved, even_slices(len(x), most)))


@dataclass(frozen=True, eq=False)
class _Samples:
    block: Block
    point: Point
    free: Array
    loss: Loss

    def at(self, x: Array, rows: Array | None = None) -> "_Samples":
        if rows is None or len(rows) == len(self.free):
            return replace(self, point=self.point._replace(u=x))
        point = self.point._replace(u=x, row_noise=self.point.row_noise[rows])
        return _Samples(self.block.taking(rows), point, self.free[rows], self.loss)

    def losses(self) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return row_losses(self.block, self.point)

    def descended(self, aim_of: "Callable[[_Samples], Array]") -> tuple[Array, Array]:
        """Steps towards the aims, halved until they gain. Also says which samples settled."""
        x, losses = self.point.u.copy(), self.losses()
        rows, exact = np.arange(len(x)), np.zeros(len(x), bool)
        sizes = self.point.v.sum(axis=0)
        rounding = 1e-14 * np.abs(self.at(x / 2).losses())
        for _ in range(_MOST_STEPS):
            moves = aim_of(self.at(x[rows], rows)) - x[rows]
            exact[rows] = (np.abs(moves) * sizes).max(axis=1) <= _SETTLED * (x[rows] @ sizes)
            waiting, before = np.arange(len(rows)), losses[rows]
            for halvings in range(_MOST_HALVINGS):
                own = rows[waiting]
                trial = x[own] + moves[waiting] / 2**halvings
                reached = self.at(trial, own).losses()
                gains = reached <= losses[own] + rounding[own]
                x[own[gains]], losses[own[gains]] = trial[gains], reached[gains]
                if not len(waiting := waiting[~gains & ~exact[own]]):
                    break
            # Beside a pole of the loss, Newton's steps are tiny and yet gain much.
            exact[rows] &= ~(before > losses[rows] + _CLEAR_GAIN * rounding[rows])
            exact[rows[waiting]] = True  # no step gains more than rounding
            if not len(rows := rows[~exact[rows]]):
                break
        return x, exact

    def newton(self) -> Array:
        x, model = self.point.u, quadratics(self.block, self.point, 0)
        hessians = as_squares(model.hessians, x.shape[1])
        dropped = x * (self.free & ((x > 0).sum(axis=1, keepdims=True) > _MANY_PARTS))
        gradients = model.gradients - np.einsum("ikl,il->ik", hessians, dropped)
        return nonnegative_qp(x - dropped, gradients, hessians, self.free)

    def reweighted(self) -> Array:
        (a, weights), (x, noise, profiles, feature_noise, *_) = (
            self.block.tile(slice(None)),
            self.point,
        )
        t, held = self.point.smoothing * np.outer(noise, feature_noise), np.where(self.free, 0, x)
        roots = np.sqrt(weights * self.loss.information(x @ profiles.T, a, t))
        problems = zip(roots, a - held @ profiles.T, self.free, strict=True)
        return held + [
            nnls(np.outer(root, moves) * profiles, root * aim) for root, aim, moves in problems
        ]

    def linear_program(self) -> tuple[Array, Array]:
        (a, weights), held = self.block.tile(slice(None)), np.where(self.free, 0, self.point.u)
        found, proven = least_absolute(a - held @ self.point.v.T, weights, self.point.v, self.free)
        return held + found, proven
