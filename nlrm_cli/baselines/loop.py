"""The outer loop that all the baselines share."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlrm_cli.baselines.projected_gradient import projected_norm
from nlrm_cli.baselines.rules import RULES
from nlrm_cli.host.clock import Clock
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.alternation import alternate
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.nmf.updates.newton import Newton
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.products import times, transposed_times
from nlrm_cli.storage.residuals import errors

# Progress is judged over this many steps, since PG makes none while it tightens its tolerance.
_WINDOW = 10


class Iterate(NamedTuple):
    """A ≈ w @ v.T. The residual comes from an expansion, which cannot see below 1e-8 of ‖A‖."""

    w: Array
    v: Array
    residual: float


@dataclass(frozen=True)
class Budget:
    """A start has converged when ten steps together gain less than `tol` of its residual."""

    tol: float
    max_iter: int
    time_limit: float | None = None


@dataclass(frozen=True, eq=False)
class Fit:
    w: Array
    v: Array
    loss: float
    converged: bool
    seconds: float


def iterates(a: Matrix, method: str, w: Array, v: Array) -> Iterator[Iterate]:
    """Yield endless outer steps from this start. Each updates W, then H."""
    rule = RULES[method]
    m, n = a.shape
    rank = w.shape[1]
    wt = np.ascontiguousarray(w.T)
    h = np.ascontiguousarray(v.T)
    hat = _transposed(times(a, v))
    if rule.scale_start:
        wt = wt * max(np.vdot(hat, wt) / np.vdot(wt @ w, h @ v), np.finfo(float).eps)
    first_gradient = math.hypot(
        projected_norm(wt, (h @ v) @ wt - hat),
        projected_norm(h, (wt @ wt.T) @ h - transposed_times(a, wt.T).T),
    )
    # How many inner steps cost as much as the products that they share.
    stored = a.nonzeros if a.sparse else m * n
    update_w = rule.updater(1 + (stored + n * rank) / (m * (rank + 1)), first_gradient)
    update_h = rule.updater(1 + (stored + m * rank) / (n * (rank + 1)), first_gradient)
    gram_h = h @ h.T
    while True:
        wt = update_w(wt, gram_h, hat)
        gram_w = wt @ wt.T
        wta = _transposed(transposed_times(a, wt.T))
        h = update_h(h, gram_w, wta)
        gram_h = h @ h.T
        squares = a.norm**2 - 2 * np.vdot(wta, h) + np.vdot(gram_w, gram_h)
        yield Iterate(wt.T, h.T, math.sqrt(max(squares, 0)))
        hat = _transposed(times(a, h.T))


def fit(objective: Objective, method: str, rank: int, seed: tuple[int, ...], budget: Budget) -> Fit:
    """Return one run from a uniform random start."""
    a = objective.a
    clock = Clock(budget.time_limit)
    random = np.random.default_rng(seed)
    w, v = (random.random((side, rank)) for side in a.shape)
    if objective.is_least_squares:
        residuals: list[float] = []
        for step in iterates(a, method, w, v):
            residuals.append(step.residual)
            gain = residuals[-_WINDOW - 1] - step.residual if len(residuals) > _WINDOW else math.inf
            converged = gain <= budget.tol * step.residual
            if converged or len(residuals) >= budget.max_iter or clock.out_of_time():
                break
        seconds = time.perf_counter() - clock.started
        return Fit(step.w, step.v, errors(a, step.w, step.v).residual ** 2 / 2, converged, seconds)
    row_means, column_means = objective.expected
    best = alternate(
        Newton(NmfModel(objective, rank), np.float64),
        Factors(w * row_means[:, None], v * column_means[:, None] * 4 / rank),
        budget.tol / _WINDOW * objective.loss.degree,
        lambda step: step.steps >= budget.max_iter or clock.out_of_time(),
    )
    return Fit(*best.factors, best.value, best.converged, time.perf_counter() - clock.started)


def _transposed(array: Array) -> Array:
    return np.ascontiguousarray(array.T)
