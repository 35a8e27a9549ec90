"""Any objective, by descent on its Moreau envelope while the smoothing is taken away.

Each entry has a proximal point z = argmin over z >= 0 of w loss(z, a) + (z - x)² / 2t, with
t = γ * noise. A step moves X toward Z along the tangent space, in coordinates where the noise is
even. As γ falls to zero, the envelope becomes the loss with the constraint X >= 0. For the plain
squared error this is the quadratic penalty method, with the penalty 1 / γ.

Source for proximal points and envelopes: Parikh and Boyd, "Proximal Algorithms", 2014.
"""

import math
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, Precision
from nlrm_cli.kernels.sweep import Term, Totals
from nlrm_cli.model.objective import Objective
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.method import ROUNDING_LEVEL, State, Step, numbers
from nlrm_cli.solver.momentum import Momentum, singular_values

# The first γ. A warm start would lose what it has gained at the larger one.
_FIRST_SMOOTHING = 1.0
_WARM_SMOOTHING = 0.03
# Where sweeps are costly, a warm run only looks at what lies close by, at the fastest fall.
_BRIEF_SMOOTHING = 0.003
# γ falls by at most this factor in a step, or the iterate cannot follow. It falls by at least the
# other, since around holes a fit can creep on for ever.
_FASTEST_FALL = 1.25
_SLOWEST_FALL = 1.003
# It falls at half the fastest rate when a step gains this many tolerances of the envelope. More
# hurries past what only large steps can fix, and less waits for digits that nobody reads.
_PACE = 0.3
# Momentum grows as (k - 1) / (k + 2) up to this, and starts again when the envelope rises.
_MOST_MOMENTUM = 0.95
# Past this the data no longer counts.
_LEAST_SMOOTHING = 1e-12


class Descent(NamedTuple):
    """What one step measured at X = u @ v.T, and where it leads."""

    u: Array
    v: Array
    totals: Totals
    shrinkage: float  # its term in the envelope
    factors: Momentum  # of X over the objective's sizes

    @property
    def envelope(self) -> float:
        return self.totals.loss + self.totals.distance / 2 + self.shrinkage


def descend(
    objective: Objective,
    factors: Momentum,
    momentum: float,
    smoothing: float,
    precision: Precision,
    only_u: bool = False,
) -> Descent:
    left, right = objective.sizes
    whitened_u, whitened_v = factors.extrapolate(momentum)
    u, v = whitened_u * left, whitened_v * right
    probes = None if only_u else u, v
    gv, gtu, totals = objective.sweep(Term.DESCENT, (u, v), smoothing, probes, precision)
    gtu = np.zeros_like(v) if only_u else gtu * (smoothing * right)
    # Smoothing divides the gradient of a quadratic loss by 1 + γ, and the shrinkage has to match.
    shrink = objective.shrink / (1 + smoothing)
    total = (
        singular_values(whitened_u.T @ whitened_u, whitened_v.T @ whitened_v)[0].sum()
        if shrink
        else 0.0
    )
    moved = factors.moved(whitened_u, whitened_v, gv * (smoothing * left), gtu, shrink * smoothing)
    return Descent(u, v, totals, shrink * total, moved)


def whitened_factors(objective: Objective, u: Array, v: Array) -> Momentum:
    left, s, right = objective.whitened(u, v)
    return Momentum.at_rest(left * s, right)


def precision_for(objective: Objective, residual: float, tol: float) -> Precision:
    """Return the precision for the steps, which have to resolve tol * residual. float32 has 7
    digits.
    """
    return objective.least_precision if tol * residual > 1e-6 * objective.a.norm else np.float64


class Proximal:
    name = "proximal"

    def __init__(self, objective: Objective, settings: Settings, only_u: bool = False) -> None:
        self.objective = objective
        self.tol = settings.tol
        self.only_u = only_u

    def begin(self, u: Array, v: Array, residual: float, warm: bool) -> State:
        smoothing = _FIRST_SMOOTHING
        if warm:
            smoothing = _BRIEF_SMOOTHING if self.objective.costly(u.shape[1]) else _WARM_SMOOTHING
        return whitened_factors(self.objective, u, v)._asdict() | numbers(
            smoothing=smoothing, residual=residual, expected=math.inf, gain=0, run=0, warm=warm
        )

    def multipliers(self, state: State) -> None:
        return None

    def step(self, state: State, strictness: float) -> Step:
        objective = self.objective
        tol = self.tol
        smoothing, expected, run = (float(state[key]) for key in ("smoothing", "expected", "run"))
        factors = Momentum(*(state[name] for name in Momentum._fields))
        precision = precision_for(objective, float(state["residual"]), tol)
        descent = descend(
            objective,
            factors,
            min(run / (run + 3), _MOST_MOMENTUM),
            smoothing,
            precision,
            self.only_u,
        )
        totals = descent.totals
        envelope = descent.envelope
        residual = math.sqrt(totals.squares)
        negative = math.sqrt(totals.negative)

        first = math.isinf(expected)
        rounding = ROUNDING_LEVEL * objective.a.norm
        latest = 0.0 if first or residual <= rounding else (expected - envelope) / (envelope or 1)
        run = 0 if latest < -tol / 10 else run + 1
        gain = (3 * float(state["gain"]) + min(abs(latest), 1)) / 4  # since momentum makes it swing
        brief = bool(state["warm"]) and objective.costly(factors.u.shape[1])
        rate = 0 if first else math.log(_FASTEST_FALL) / (1 if brief else 1 + gain / (_PACE * tol))
        fall = max(math.exp(rate), _SLOWEST_FALL) if smoothing > _LEAST_SMOOTHING else 1.0
        # At rest the envelope would rise as γ falls, and only a change beyond that is progress.
        expected = envelope + math.log(fall) * (
            totals.distance / 2 + descent.shrinkage * smoothing / (1 + smoothing)
        )

        is_at_the_svd = first and objective.is_least_squares and not state["warm"]
        optimal = is_at_the_svd and negative <= rounding
        exact = max(residual, negative) <= rounding
        settled = optimal or exact or smoothing <= tol * strictness
        following = state | descent.factors._asdict()
        following |= numbers(
            smoothing=smoothing / fall, residual=residual, expected=expected, gain=gain, run=run
        )
        # To first order, this is what the envelope becomes as γ falls to zero.
        value = totals.loss + totals.distance + descent.shrinkage * (1 + smoothing)
        return Step(descent.u, descent.v, residual, negative, value, settled, following)
