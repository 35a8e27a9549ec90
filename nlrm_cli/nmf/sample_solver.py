"""The exact amounts of some samples under any loss.

A smooth loss takes Newton steps, each of which is a quadratic program with no negative unknown,
with a backtracking line search. The absolute error is a linear program.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.blocks import Block
from nlrm_cli.kernels.coordinate_descent import as_squares
from nlrm_cli.kernels.nnls import least_absolute, nnls, nonnegative_qp
from nlrm_cli.kernels.quadratic_models import Point, derivatives, row_losses
from nlrm_cli.model.losses.loss import Loss

# With more parts in use than this, building up from none is quicker than dropping them one by one.
MANY_PARTS = 30
# A sample is done when no amount would move by more than this share of its total.
_SETTLED = 1e-8
_CLEAR_GAIN = 1e4  # times the rounding error of the loss
# Newton's steps need about ten. Past these limits a sample is reported as not exact.
_MOST_STEPS = 60
_MOST_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class Samples:
    block: Block  # their data, as rows
    point: Point  # whose u is their amounts so far, and whose v the profiles
    free: Array  # which amounts may move
    loss: Loss

    def solve(self, is_ill_conditioned: bool) -> tuple[Array, Array]:
        """Return the amounts, and for each sample whether they are exact."""
        if self.loss.smooth:
            amounts, is_exact = self._descend(Samples._newton_target)
        else:
            amounts, is_exact = self._linear_program()
        if is_ill_conditioned:
            return self._at(amounts)._descend(Samples._reweighted_target)
        return amounts, is_exact

    def _at(self, amounts: Array, rows: Array | None = None) -> "Samples":
        """Return these samples, or only some rows of them, at other amounts."""
        if rows is None or len(rows) == len(self.free):
            return replace(self, point=self.point._replace(u=amounts))
        point = self.point._replace(u=amounts, row_noise=self.point.row_noise[rows])
        return Samples(self.block.taking(rows), point, self.free[rows], self.loss)

    def _losses(self) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return row_losses(self.block, self.point)

    def _descend(self, target_of: "Callable[[Samples], Array]") -> tuple[Array, Array]:
        """Step towards each sample's target. Return the amounts, and which samples settled."""
        amounts = self.point.u.copy()
        losses = self._losses()
        # The loss of an exact fit is zero, so its rounding is judged by that of half the amounts.
        rounding = 1e-14 * np.abs(self._at(amounts / 2)._losses())
        sizes = self.point.v.sum(axis=0)
        is_settled = np.zeros(len(amounts), bool)
        rows = np.arange(len(amounts))  # of the samples that have yet to settle
        for _ in range(_MOST_STEPS):
            moving = self._at(amounts[rows], rows)
            steps = target_of(moving) - amounts[rows]
            is_tiny = (np.abs(steps) * sizes).max(axis=1) <= _SETTLED * (amounts[rows] @ sizes)
            moved, new_losses = moving._line_search(steps, losses[rows] + rounding[rows], is_tiny)
            is_stuck = np.isnan(new_losses)
            # Beside a pole of the loss, Newton's steps are tiny and yet gain much.
            gained_much = losses[rows] > new_losses + _CLEAR_GAIN * rounding[rows]
            amounts[rows] = moved
            losses[rows[~is_stuck]] = new_losses[~is_stuck]
            is_at_the_minimum = is_stuck & np.isfinite(steps).all(axis=1)  # to within rounding
            is_settled[rows] = (is_tiny & ~gained_much) | is_at_the_minimum
            rows = rows[~is_settled[rows] & ~is_stuck]
            if not len(rows):
                break
        return amounts, is_settled

    def _line_search(self, steps: Array, most_loss: Array, is_tiny: Array) -> tuple[Array, Array]:
        """Halve each step until the loss is low enough. Return the amounts and that loss.

        The loss is NaN for a sample that stays where it was. A tiny step gets only one trial.
        """
        amounts = self.point.u.copy()
        losses = np.full(len(amounts), np.nan)
        rows = np.arange(len(amounts))  # of the samples that are still searching
        for halvings in range(_MOST_HALVINGS):
            trial = amounts[rows] + steps[rows] / 2**halvings
            trial_losses = self._at(trial, rows)._losses()
            is_accepted = trial_losses <= most_loss[rows]
            amounts[rows[is_accepted]] = trial[is_accepted]
            losses[rows[is_accepted]] = trial_losses[is_accepted]
            rows = rows[~is_accepted & ~is_tiny[rows]]
            if not len(rows):
                break
        return amounts, losses

    def _newton_target(self) -> Array:
        amounts = self.point.u
        gradients, triangles, _ = derivatives(self.block, self.point, 0)
        hessians = as_squares(triangles, amounts.shape[1])
        # The same program, with its origin moved to zero where the passive set is to build up.
        uses_many = (amounts > 0).sum(axis=1, keepdims=True) > MANY_PARTS
        dropped = np.where(self.free & uses_many, amounts, 0)
        gradients = gradients - np.einsum("ikl,il->ik", hessians, dropped)
        return nonnegative_qp(amounts - dropped, gradients, hessians, self.free)

    def _reweighted_target(self) -> Array:
        """Return the step of reweighted least squares, which never forms a Hessian."""
        at = self.point
        a, weights = self.block.tile(slice(None))
        smoothing = at.smoothing * np.outer(at.row_noise, at.column_noise)
        root_weights = np.sqrt(weights * self.loss.information(at.u @ at.v.T, a, smoothing))
        fixed = np.where(self.free, 0, at.u)
        problems = zip(root_weights, a - fixed @ at.v.T, self.free, strict=True)
        solutions = [
            nnls(np.outer(roots, is_free) * at.v, roots * target)
            for roots, target, is_free in problems
        ]
        return np.asarray(fixed + solutions)

    def _linear_program(self) -> tuple[Array, Array]:
        a, weights = self.block.tile(slice(None))
        profiles = self.point.v
        fixed = np.where(self.free, 0, self.point.u)
        amounts, is_proven = least_absolute(a - fixed @ profiles.T, weights, profiles, self.free)
        return fixed + amounts, is_proven
