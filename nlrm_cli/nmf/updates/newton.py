"""Under any objective, each row of a factor minimises its own quadratic model of the loss.

For KL that follows Hsieh and Dhillon, "Fast coordinate descent methods with variable selection for
non-negative matrix factorization", KDD 2011, with one Hessian for all of a row's coordinates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, Precision
from nlrm_cli.kernels.batches import are_few
from nlrm_cli.kernels.blocks import Block, Form, Partial
from nlrm_cli.kernels.quadratic_models import Derivatives, Point, takes_tiles
from nlrm_cli.model.losses.loss import Loss
from nlrm_cli.nmf.constraints import Constraint
from nlrm_cli.nmf.factors import AMOUNTS, PROFILES, Factors
from nlrm_cli.nmf.layout import Layout
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.nmf.penalties import Majorant
from nlrm_cli.nmf.quadratics import TaylorExpansion
from nlrm_cli.nmf.updates import ProfileStep

# Under KL, a Newton step from above can overshoot to zero, where the loss is infinite. So a
# coordinate keeps this share of its size in one step. More slows its way down.
_KEPT_IN_A_STEP = 0.1
# A loss with a corner is smoothed within this share of the noise at first, and then ever less.
# Faster, the fit sticks in the corners that it meets first.
_FIRST_SMOOTHING = 2.0
_SMOOTHING_DECAY = 0.85
_LAST_SMOOTHING = 1e-3


class _Columns(NamedTuple):
    """The rest of a `Point`, which every block of rows shares."""

    v: Array
    noise: Array
    loss: Loss
    smoothing: float


class Newton:
    def __init__(self, model: NmfModel, precision: Precision) -> None:
        objective = model.objective
        zeros_cancel = objective.a.sparse and objective.a.holes  # in the sums around the holes
        is_delicate = objective.least_precision is np.float64 or zeros_cancel
        self.model = model
        self.rules = model.rules
        self.precision: Precision = np.float64 if is_delicate else precision
        self.loss_at_zero = objective.at_zero
        self.floor = _KEPT_IN_A_STEP if objective.loss.positive else 0.0
        self._noise = [side.astype(self.precision) for side in objective.noise]
        self._smoothing = _LAST_SMOOTHING if objective.loss.smooth else _FIRST_SMOOTHING

    @property
    def is_smoothing(self) -> bool:
        return self._smoothing > _LAST_SMOOTHING

    def update_amounts(self, factors: Factors) -> Array:
        return self._update(factors, AMOUNTS)[0]

    def update_profiles(self, factors: Factors) -> ProfileStep:
        profiles, loss = self._update(factors, PROFILES)
        return ProfileStep(profiles, factors, loss)

    def _update(self, factors: Factors, which: int) -> tuple[Array, float]:
        """Return the new factor, and for the profiles the loss before their step."""
        self._smoothing = max(self._smoothing * _SMOOTHING_DECAY, _LAST_SMOOTHING)
        model = self.model
        rules = self.rules[which]
        a = model.objective.a
        loss = model.objective.loss
        step = _Step(rules.constraint, rules.majorant(factors[which]), self.floor)
        u, v = factors.as_stored(model.sample_side)
        rowwise = model.layout, u, self._noise[0]
        with_loss = which == PROFILES
        shared = with_loss, _Columns(v, self._noise[1], loss, self._smoothing)
        form = Form(self.precision, tiled=takes_tiles(loss) and are_few(model.layout.batch_count))
        if which == model.sample_side:  # so that each block has all that its rows need
            (moved,), (total,) = a.map_reduce(_step_rows, (step, *rowwise), shared, form)
            return moved, total
        summed = Derivatives(*a.map_reduce(_derive_columns, rowwise, shared, form).totals)
        return step.taken(v, summed), summed.loss


@dataclass(frozen=True)
class _Step:
    constraint: Constraint
    penalty: Majorant | None
    floor: float

    def __getitem__(self, rows: slice) -> "_Step":
        return _Step(self.constraint[rows], self.penalty and self.penalty.of_rows(rows), self.floor)

    def taken(self, factor: Array, derivatives: Derivatives) -> Array:
        expansion = TaylorExpansion(derivatives.gradients, derivatives.hessians, self.floor)
        return self.constraint.improve(factor, expansion.plus(self.penalty))


def _step_rows(
    block: Block,
    step: _Step,
    layout: Layout,
    u: Array,
    noise: Array,
    with_loss: bool,
    columns: _Columns,
) -> Partial:
    derivatives = layout.derivatives(block, Point(u, noise, *columns), 0, with_loss)
    return Partial((step.taken(u, derivatives),), (derivatives.loss,))


def _derive_columns(
    block: Block, layout: Layout, u: Array, noise: Array, with_loss: bool, columns: _Columns
) -> Partial:
    return Partial(totals=layout.derivatives(block, Point(u, noise, *columns), 1, with_loss))
