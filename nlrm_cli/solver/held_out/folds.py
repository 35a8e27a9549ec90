"""Hide a tenth of the entries from a fit, and judge the fit on them.

Rows and columns are each dealt into ten folds, and an entry is hidden where the two agree. So each
row and each column gives up a tenth, as in Wold, "Cross-validatory estimation of the number of
components in factor and principal components models", Technometrics, 1978. It also takes no
memory beyond the two lists.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.kernels.blocks import Block, Folds, Partial
from nlrm_cli.model.objective import Objective
from nlrm_cli.solver.momentum import Momentum
from nlrm_cli.solver.proximal import descend, whitened_factors

# With more held out, the rest supports a lower rank than the whole would; with less, the score is
# noisy.
FOLDS = 10
# Under KL, one zero in X beside a held-out count would outweigh all else. So for scoring, X is at
# least this share of the rank-one estimate.
_LEAST_SHARE = 0.02
# These fits only have to be told apart, so the loss stays smoothed and they stop early.
_MOMENTUM = 0.6
_MOST_STEPS = 200
_QUADRATIC_SMOOTHING = 4.0
_SMOOTHING = 0.5
_FLOAT32_FLOOR = 3e-6
# Smoothing caps the weights, so with those it has to fall. Faster, the fit cannot follow.
_WEIGHTED_SMOOTHING = 0.003
_FALL = 1.08
# Under weights, a few held-out entries of tiny uncertainty would outweigh all the others. So past
# this many typical errors of the rank-one estimate, an error counts only by its logarithm.
_OUTLYING = 2.0


class Split(NamedTuple):
    shown: Objective
    hidden: Objective
    outlying: float | None = None  # the weighted error past which the score is robust

    @classmethod
    def of(cls, objective: Objective, seed: int, number: int = 0) -> "Split":
        """Return one split. Numbers 0 to 9 hide each entry once, and so do 10 to 19, dealt anew."""
        random = np.random.default_rng([seed, number // FOLDS])
        rows, columns = (random.permutation(side) % FOLDS for side in objective.a.shape)
        folds = Folds((rows + number) % FOLDS, columns)
        shown, hidden = (objective.holding_out(folds._replace(hidden=h)) for h in (False, True))
        if not (objective.a.weighted and objective.loss.quadratic):
            return cls(shown, hidden)
        u, v = (side[:, None] for side in objective.expected)
        logs, count = objective.a.map_reduce(_logs_of_errors, (u,), (v,)).totals
        return cls(shown, hidden, _OUTLYING * math.exp(logs / count) if count else None)

    def hidden_losses(self, x: FactorPair) -> Array:
        """Return each row's loss on its hidden entries."""
        return self._row_losses(self.hidden, x)

    def shown_loss(self, x: FactorPair) -> float:
        return float(self._row_losses(self.shown, x).sum())

    def _row_losses(self, objective: Objective, x: FactorPair) -> Array:
        if self.outlying:
            u, v = x
            return objective.a.map_reduce(_cauchy_losses, (u,), (v, self.outlying)).stacked[0]
        return objective.row_losses(*x, _LEAST_SHARE if objective.loss.positive else 0.0)


def _weighted_squares(block: Block, u: Array, v: Array) -> Array:
    entries, weights = block.tile(slice(None))
    return np.asarray(weights * (entries - np.maximum(u @ v.T, 0)) ** 2)


def _logs_of_errors(block: Block, u: Array, v: Array) -> Partial:
    squares = _weighted_squares(block, u, v)
    return Partial(totals=(np.log(squares[squares > 0]).sum() / 2, np.count_nonzero(squares)))


def _cauchy_losses(block: Block, u: Array, v: Array, scale: float) -> Partial:
    return Partial(
        (scale**2 / 2 * np.log1p(_weighted_squares(block, u, v) / scale**2).sum(axis=1),)
    )


def quick_fit(
    objective: Objective,
    x: FactorPair,
    out_of_time: Callable[[], bool],
    settled: float,
    max_steps: int = _MOST_STEPS,
) -> FactorPair:
    """Return rough factors, once two steps running change the residual by less than `settled`."""
    factors: Momentum = whitened_factors(objective, *x)
    is_plain = objective.loss.quadratic and not objective.a.weighted
    smoothing = _QUADRATIC_SMOOTHING if is_plain else _SMOOTHING
    least = _WEIGHTED_SMOOTHING if objective.a.weighted else smoothing
    last = math.inf
    still_steps = 0
    for _ in range(min(max_steps, _MOST_STEPS) if factors.u.shape[1] else 0):
        if out_of_time():
            break
        descent = descend(objective, factors, _MOMENTUM, smoothing, objective.least_precision)
        is_still = abs(last - descent.envelope) <= 2 * settled * descent.envelope
        is_still = is_still and smoothing == least
        smoothing = max(smoothing / _FALL, least)
        factors = descent.factors
        last = descent.envelope
        still_steps = still_steps + 1 if is_still else 0
        if still_steps == 2 or descent.totals.squares <= (_FLOAT32_FLOOR * objective.a.norm) ** 2:
            break
    return factors.u * objective.sizes[0], factors.v * objective.sizes[1]
