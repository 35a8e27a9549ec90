"""Under any objective, each row of a factor minimises its own quadratic model of the loss.

For KL that follows Hsieh and Dhillon, "Fast coordinate descent methods with variable selection for
non-negative matrix factorization", KDD 2011, with one Hessian for all of a row's coordinates.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nlrm_cli.kernels.arrays import Array, Precision
from nlrm_cli.kernels.blocks import Block, Form, Partial
from nlrm_cli.kernels.quadratic_models import Point, Quadratics, quadratics, takes_tiles
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.constraints.nonnegative import Nonnegative
from nlrm_cli.nmf.rules import PLAIN, BothRules, Majorant

# Passes over the coordinates for each product with A. Fewer waste the product, and more solve a
# subproblem that is about to change.
_PASSES = 8
# Under KL, a Newton step from above can overshoot to zero, where the loss is infinite. So a
# coordinate keeps this share of its size in one step, and this share of its row's sum for good.
_KEPT_IN_A_STEP, _KEPT_FOR_GOOD = 0.1, 1e-9
# A loss with a corner is smoothed within this share of the noise at first, and then ever less.
# Faster, the fit sticks in the corners that it meets first.
_FIRST_SMOOTHING, _SMOOTHING_DECAY, _LAST_SMOOTHING = 2.0, 0.85, 1e-3


class Newton:
    def __init__(self, objective: Objective, precision: Precision, rules: BothRules = PLAIN):
        self.objective, self.loss, self.rules = objective, objective.loss, rules
        # Around a sparse matrix's holes, sums over the zeros cancel.
        delicate = objective.least_precision is np.float64 or (
            objective.a.sparse and objective.a.holes
        )
        self.precision: Precision = np.float64 if delicate else precision
        self.form = Form(self.precision, tiled=takes_tiles(self.loss))
        self.noise = [side.astype(self.precision) for side in objective.noise]
        self.at_zero = objective.at_zero
        self.floor = _KEPT_IN_A_STEP if self.loss.positive else 0.0
        self.smoothing = _LAST_SMOOTHING if self.loss.smooth else _FIRST_SMOOTHING

    @property
    def settling(self) -> bool:
        return self.smoothing > _LAST_SMOOTHING

    def rows(self, u: Array, v: Array) -> Array:
        self._smooth_less()
        step = _Step(self.rules[0].constraint, self.rules[0].majorant(u), self.floor)
        return self.objective.a.map_reduce(
            _step_rows, (u, self.noise[0], step), self._shared(v), self.form
        ).stacked[0]

    def columns(self, u: Array, v: Array) -> tuple[Array, Array, float]:
        self._smooth_less()
        found = self.objective.a.map_reduce(
            _column_models, (u, self.noise[0]), self._shared(v), self.form
        )
        model = Quadratics(*found.totals)
        step = _Step(self.rules[1].constraint, self.rules[1].majorant(v), self.floor)
        return step.taken(v, model), v, model.loss

    def _shared(self, v: Array) -> tuple[Any, ...]:
        return v, self.noise[1], self.loss, self.smoothing

    def _smooth_less(self) -> None:
        self.smoothing = max(self.smoothing * _SMOOTHING_DECAY, _LAST_SMOOTHING)


@dataclass(frozen=True)
class _Step:
    constraint: Nonnegative
    penalty: Majorant | None
    floor: float

    def __getitem__(self, rows: slice) -> "_Step":
        return _Step(self.constraint[rows], self.penalty and self.penalty.of_rows(rows), self.floor)

    def taken(self, factor: Array, model: Quadratics) -> Array:
        if self.penalty:
            gradients, weights, hessian = self.penalty
            extra = np.outer(weights, hessian[np.triu_indices(len(hessian))])
            model = Quadratics(model.gradients + gradients, model.hessians + extra, model.loss)
        moved = self.constraint.descend_each(factor, model, self.floor, _PASSES)
        if self.floor:
            np.maximum(moved, _KEPT_FOR_GOOD * moved.sum(axis=1, keepdims=True), out=moved)
        return self.constraint.project(moved)


def _step_rows(block: Block, u: Array, noise: Array, step: _Step, *shared: Any) -> Partial:
    return Partial((step.taken(u, quadratics(block, Point(u, noise, *shared), 0)),))


def _column_models(block: Block, u: Array, noise: Array, *shared: Any) -> Partial:
    return Partial(totals=quadratics(block, Point(u, noise, *shared), 1))
