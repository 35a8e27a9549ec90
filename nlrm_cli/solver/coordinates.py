"""The coordinates of new samples, where the components are given. This is convex."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.kernels.blocks import Folds
from nlrm_cli.kernels.factors import as_svd, qr
from nlrm_cli.model.objective import Objective
from nlrm_cli.model.problem import Problem
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver import cone
from nlrm_cli.solver.held_out.folds import FOLDS, Split
from nlrm_cli.solver.proximal import Proximal
from nlrm_cli.storage.products import times

# How much further than a fit the smoothing is taken down, since only one lift follows.
_STRICTNESS = 0.01


@dataclass(frozen=True, eq=False)
class Components:
    """A fit was X = fitted @ basis.T, with samples as rows."""

    basis: Array
    fitted: Array
    scales: Array | None  # that --scale divided the features by
    shrink: float = 0.0
    sample_scales: Array | None = None

    @property
    def inside(self) -> Array:
        """Coordinates whose product is above zero for every feature that X does not leave empty."""
        return np.asarray((self.fitted / (np.abs(self.fitted).max(initial=0) or 1)).sum(axis=0))


def score_coordinates(problem: Problem, solved: Callable[[Folds], FactorPair]) -> float:
    """Return the mean loss on held-out entries, in the user's units and with no scaling."""
    m, n = problem.matrix.shape
    folds = Folds(np.arange(m) % min(FOLDS, n), np.random.default_rng(0).permutation(n) % FOLDS)
    factors = solved(folds)
    lines = problem.as_fitted.rows, problem.as_fitted.columns
    unscaled = Objective.of(problem.matrix, problem.objective.loss, *lines)
    split = Split(unscaled, unscaled.holding_out(folds._replace(hidden=True)))
    loss = split.hidden_losses(factors).sum() * unscaled.loss.reported
    cleaning = problem.matrix.cleaning
    exponent = unscaled.loss.degree * cleaning.exponent + cleaning.weight_exponent
    return float(np.ldexp(loss, exponent)) / (m * n / min(FOLDS, n))


def coordinates_of(
    problem: Problem, given: Components, folds: Folds | None = None
) -> tuple[Array, float]:
    """Return each sample's coordinates, in the units of `problem.matrix`, and their loss.

    `folds` hide some of the entries.
    """
    coordinates = np.zeros((problem.matrix.shape[0], given.basis.shape[1]))
    means = given.basis @ given.inside
    rows = np.flatnonzero(problem.as_fitted.rows.nonzeros)
    columns = np.flatnonzero(means > 0)
    row_multipliers, column_multipliers = (
        np.ones(length) if side is None else side
        for side, length in zip(
            problem.objective.a.cleaning.scaling, problem.matrix.shape, strict=True
        )
    )
    basis = given.basis * column_multipliers[:, None]
    if not len(rows) or not len(columns):
        return coordinates, float(problem.objective.row_losses(coordinates, basis).sum())
    objective = problem.objective.narrowed(rows, columns, (means * column_multipliers)[columns])
    in_scope = basis[columns]
    if folds:
        objective = objective.holding_out(folds.taking(rows, columns))
    if objective.loss.quadratic:
        q, r = qr(in_scope)
        back = np.linalg.inv(r)
        ridge = back.T @ _ridge(given, objective, in_scope) @ back
        solved = objective.a.map_reduce(cone.closest, (), (q, ridge)).stacked[0] @ back.T
    else:
        solved = _by_descent(objective, in_scope)
    coordinates[rows] = solved / row_multipliers[rows, None]
    coordinates = cone.lifted(coordinates, given.basis, given.inside)
    scaled = coordinates * row_multipliers[:, None]
    if objective.loss.positive:
        return coordinates, float(objective.row_losses(scaled[rows], in_scope).sum())
    return coordinates, float(problem.objective.row_losses(scaled, basis).sum())


def _ridge(given: Components, objective: Objective, basis: Array) -> Array:
    """Return what the fit's shrinkage asked of a sample: λ Σ c² / s over X's components."""
    if not given.shrink or objective.a.weighted:
        return np.zeros((basis.shape[1],) * 2)
    scores = (
        given.fitted if given.sample_scales is None else given.fitted / given.sample_scales[:, None]
    )
    scaled = given.basis if given.scales is None else given.basis / given.scales[:, None]
    _, s, v = as_svd(scores, scaled)
    turn = scaled.T @ v
    return np.asarray(turn * (given.shrink / s) @ turn.T)


def _by_descent(objective: Objective, basis: Array) -> Array:
    left, right = objective.sizes
    settings = Settings()
    whitened = qr(basis / right)[0]
    method = Proximal(objective, settings, only_u=True)
    start = times(objective.surrogate(), whitened) * left, whitened * right
    state = method.begin(*start, objective.a.norm, warm=False)
    for _ in range(settings.max_iter):
        step = method.step(state, _STRICTNESS)
        if step.settled:
            break
        state = step.state
    return np.asarray(step.u @ np.linalg.lstsq(basis, step.v)[0].T)
