"""Ways to improve one factor of an NMF while the other stays.

For the plain squared error, each row of U minimises uᵀ(VᵀV)u / 2 - (AV)_i · u by HALS. Under any
other objective it minimises its own quadratic model of the loss by the same coordinate steps. For
KL that follows Hsieh and Dhillon, "Fast coordinate descent methods with variable selection for
non-negative matrix factorization", KDD 2011, with one Hessian for all of a row's coordinates.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from nlrm_cli.kernels.arrays import Array, Factors, Precision, even_slices, is_sparse
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.kernels.coordinate_descent import hals, newton
from nlrm_cli.kernels.quadratic_models import (
    Point,
    Quadratics,
    from_all_entries,
    from_stored_entries,
)
from nlrm_cli.model.objective import Objective
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.products import times, transposed_times
from nlrm_cli.storage.threads import run_jobs

# With fewer multiplications in a pass, a second thread costs more than it saves.
_WORK_WORTH_A_THREAD = 1_000_000
# Passes over the coordinates for each product with A. Fewer waste the product, and more solve a
# subproblem that is about to change.
_HALS_PASSES, _NEWTON_PASSES = 3, 8
# Under KL, a Newton step from above can overshoot to zero, where the loss is infinite. So a
# coordinate keeps this share of its size in one step, and this share of its row's sum for good.
_KEPT_IN_A_STEP, _KEPT_FOR_GOOD = 0.1, 1e-9
# A loss with a corner is smoothed within this share of the noise at first, and then ever less.
# Faster, the fit sticks in the corners that it meets first.
_FIRST_SMOOTHING, _SMOOTHING_DECAY, _LAST_SMOOTHING = 2.0, 0.85, 1e-3


class Penalty(NamedTuple):
    """Adds slopes_i · d + weights_i dᵀ hessian d / 2 to the cost of moving row i by d."""

    slopes: Array
    weights: Array
    hessian: Array


class Updates(Protocol):
    precision: Precision
    floor: float  # the share of its size that a coordinate must keep in one step
    at_zero: float  # about the loss of no fit at all

    @property
    def settling(self) -> bool:
        """Whether the objective itself is still changing."""

    def rows(self, u: Array, v: Array, penalty: Penalty | None) -> Array: ...

    def columns(self, u: Array, v: Array, penalty: Penalty | None) -> tuple[Array, Array, float]:
        """The better V; then that one or the given one, and its loss with `u`."""


def updates_for(objective: Objective, precision: Precision) -> Updates:
    return Hals(objective.a, precision) if objective.plain else Newton(objective, precision)


class Hals:
    """On A itself, or on a matrix of low rank that stands in for it and costs no pass."""

    floor, settling = 0.0, False

    def __init__(
        self,
        a: Matrix | Factors,
        precision: Precision,
        passes: int = _HALS_PASSES,
        threads: int = 1,
    ):
        self.precision, self.passes = precision, passes
        if isinstance(a, Matrix):
            self.a: Matrix | Factors = a
            self.at_zero, self.threads = a.norm**2 / 2, a.threads
        else:
            self.a = a[0].astype(precision), a[1].astype(precision)
            self.at_zero = float(np.vdot(a[0].T @ a[0], a[1].T @ a[1])) / 2
            self.threads = threads

    def rows(self, u: Array, v: Array, penalty: Penalty | None) -> Array:
        return self._improved(u, v, 0, penalty)[0]

    def columns(self, u: Array, v: Array, penalty: Penalty | None) -> tuple[Array, Array, float]:
        v, change = self._improved(v, u, 1, penalty)
        return v, v, max(self.at_zero + change / 2, 0)

    def _improved(
        self, factor: Array, other: Array, side: int, penalty: Penalty | None
    ) -> tuple[Array, float]:
        """For the columns, also ‖WH‖² - 2 <A, WH>."""
        a, gram, turn = self.a, other.T @ other, None
        if isinstance(a, Matrix):
            products = (transposed_times if side else times)(a, other, self.precision)
        else:
            products, turn = a[side], a[1 - side].T @ other

        def improve(rows: slice) -> Partial:
            cross = aims = products[rows] if turn is None else products[rows] @ turn
            if penalty:
                aims = cross + factor[rows] @ penalty.hessian - penalty.slopes[rows]
            new = hals(factor[rows], aims, gram + penalty.hessian if penalty else gram, self.passes)
            change = (new * (new @ gram - 2 * cross)).sum(dtype=float) if side else 0.0
            return Partial((new,), (change,))

        shares = min(self.threads, factor.size * max(len(gram), 10) // _WORK_WORTH_A_THREAD + 1)
        found = run_jobs(improve, even_slices(len(factor), -(-len(factor) // shares)), shares)
        return found.stacked[0], float(found.totals[0])


class Newton:
    def __init__(self, objective: Objective, precision: Precision, passes: int = _NEWTON_PASSES):
        self.objective, self.loss, self.passes = objective, objective.loss, passes
        # Around a sparse matrix's holes, sums over the zeros cancel.
        delicate = objective.least_precision is np.float64 or (
            objective.a.sparse and objective.a.holes
        )
        self.precision: Precision = np.float64 if delicate else precision
        self.noise = [side.astype(self.precision) for side in objective.noise]
        self.at_zero = objective.at_zero
        self.floor = _KEPT_IN_A_STEP if self.loss.positive else 0.0
        self.smoothing = _LAST_SMOOTHING if self.loss.smooth else _FIRST_SMOOTHING

    @property
    def settling(self) -> bool:
        return self.smoothing > _LAST_SMOOTHING

    def rows(self, u: Array, v: Array, penalty: Penalty | None) -> Array:
        self._smooth_less()
        shares = penalty[:2] if penalty else (u[:, :0], u[:, :0])
        step = _Step(self.floor, self.passes, penalty and penalty.hessian)
        rowwise, shared = (u, self.noise[0], *shares), (self._shared(v), self.loss.at_zero, step)
        return self.objective.a.map_reduce(_step_rows, rowwise, shared, self.precision).stacked[0]

    def columns(self, u: Array, v: Array, penalty: Penalty | None) -> tuple[Array, Array, float]:
        self._smooth_less()
        rowwise, shared = (u, self.noise[0]), (self._shared(v), self.loss.at_zero)
        found = self.objective.a.map_reduce(_column_models, rowwise, shared, self.precision)
        model = Quadratics(*found.totals)
        step = _Step(self.floor, self.passes, penalty and penalty.hessian)
        return step.taken(v, model, *(penalty[:2] if penalty else (v, v))), v, model.loss

    def _shared(self, v: Array) -> tuple[Any, ...]:
        return v, self.noise[1], self.loss, self.smoothing

    def _smooth_less(self) -> None:
        self.smoothing = max(self.smoothing * _SMOOTHING_DECAY, _LAST_SMOOTHING)


class _Step(NamedTuple):
    floor: float
    passes: int
    penalty_hessian: Array | None

    def taken(self, factor: Array, model: Quadratics, slopes: Array, weights: Array) -> Array:
        if (hessian := self.penalty_hessian) is not None:
            extra = np.outer(weights, hessian[np.triu_indices(len(hessian))])
            model = Quadratics(model.slopes + slopes, model.hessians + extra, model.loss)
        moved = newton(factor, model.slopes, model.hessians, self.floor, self.passes)
        if self.floor:
            np.maximum(moved, _KEPT_FOR_GOOD * moved.sum(axis=1, keepdims=True), out=moved)
        return moved


def _models(block: Block, at: Point, side: int, at_zero: tuple[float, float] | None) -> Quadratics:
    if at_zero and is_sparse(block.values) and not block.folds:
        return from_stored_entries(block, at, side, at_zero)
    return from_all_entries(block, at, side)


def _step_rows(
    block: Block,
    u: Array,
    noise: Array,
    slopes: Array,
    weights: Array,
    shared: tuple[Any, ...],
    at_zero: tuple[float, float] | None,
    step: _Step,
) -> Partial:
    model = _models(block, Point(u, noise, *shared), 0, at_zero)
    return Partial((step.taken(u, model, slopes, weights),))


def _column_models(
    block: Block,
    u: Array,
    noise: Array,
    shared: tuple[Any, ...],
    at_zero: tuple[float, float] | None,
) -> Partial:
    return Partial(totals=_models(block, Point(u, noise, *shared), 1, at_zero))
