"""The coordinates of new samples, where the components are given. This is convex."""

from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.blocks import Folds
from nlrm_cli.kernels.factors import as_svd, qr
from nlrm_cli.model.objective import Objective
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.amounts import amounts
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver import cone
from nlrm_cli.solver.held_out.folds import FOLDS, Split
from nlrm_cli.solver.proximal import Proximal
from nlrm_cli.storage.products import times
from nlrm_cli.storage.survey import survey

# How much further than a fit the smoothing is taken down, since only one lift follows.
_STRICTNESS = 0.01


@dataclass(frozen=True, eq=False)
class Components:
    """A fit was X = fitted @ basis.T, with samples as rows."""

    basis: Array
    fitted: Array
    scales: Array | None  # that --scale divided the features by
    nonnegative: bool = False  # whether the coordinates have to be, and not only their product
    shrink: float = 0.0
    sample_scales: Array | None = None

    @property
    def inside(self) -> Array:
        """Coordinates whose product is above zero for every feature that X does not leave empty."""
        return np.asarray((self.fitted / (np.abs(self.fitted).max(initial=0) or 1)).sum(axis=0))


def score_coordinates(problem: Problem, given: Components) -> float:
    """The mean loss on held-out entries, in the user's units and with no scaling."""
    m, n = problem.matrix.shape
    folds = Folds(np.arange(m) % min(FOLDS, n), np.random.default_rng(0).permutation(n) % FOLDS)
    found = coordinates_of(problem, given, folds)[0]
    lines = problem.as_fitted.rows, problem.as_fitted.columns
    unscaled = Objective.of(problem.matrix, problem.objective.loss, *lines)
    split = Split(unscaled, unscaled.holding_out(folds._replace(hidden=True)))
    loss = split.hidden_losses((found, given.basis)).sum() * unscaled.loss.reported
    cleaning = problem.matrix.cleaning
    exponent = unscaled.loss.degree * cleaning.exponent + cleaning.weight_exponent
    return float(np.ldexp(loss, exponent)) / (m * n / min(FOLDS, n))


def coordinates_of(
    problem: Problem, given: Components, folds: Folds | None = None
) -> tuple[Array, float, int]:
    """In the units of `problem.matrix`, with their loss and how many are not exact.

    `folds` hide some of the entries.
    """
    found, inexact = np.zeros((problem.matrix.shape[0], given.basis.shape[1])), 0
    means = given.basis @ given.inside
    rows, columns = np.flatnonzero(problem.as_fitted.rows.nonzeros), np.flatnonzero(means > 0)
    if given.nonnegative:
        columns = np.flatnonzero(given.basis.any(axis=1))
    row_multipliers, column_multipliers = (
        np.ones(length) if side is None else side
        for side, length in zip(
            problem.objective.a.cleaning.scaling, problem.matrix.shape, strict=True
        )
    )
    basis = given.basis * column_multipliers[:, None]
    if not len(rows) or not len(columns):
        return found, float(problem.objective.row_losses(found, basis).sum()), inexact
    objective = _restricted(problem, rows, columns, (means * column_multipliers)[columns])
    own = basis[columns]
    if folds:
        objective = objective.holding_out(Folds(folds.rows[rows], folds.columns[columns]))
    if given.nonnegative:
        solved, inexact = amounts(objective, own, side=0)
    elif objective.loss.quadratic:
        q, r = qr(own)
        back = np.linalg.inv(r)
        ridge = back.T @ _ridge(given, objective, own) @ back
        solved = objective.a.map_reduce(cone.closest, (), (q, ridge)).stacked[0] @ back.T
    else:
        solved = _by_descent(objective, own)
    found[rows] = solved / row_multipliers[rows, None]
    if not given.nonnegative:
        found = cone.lifted(found, given.basis, given.inside)
    scaled = found * row_multipliers[:, None]
    if objective.loss.positive:
        return found, float(objective.row_losses(scaled[rows], own).sum()), inexact
    return found, float(problem.objective.row_losses(scaled, basis).sum()), inexact


def _restricted(problem: Problem, rows: Array, columns: Array, means: Array) -> Objective:
    """Without empty samples and features. A feature's usual size is the fit's, not this batch's."""
    whole = problem.objective.a
    a = whole.cleaned(replace(whole.cleaning, rows=rows, columns=columns))
    found = survey(a)
    a.with_sizes(*found.sizes)
    sums = np.maximum(means / (means.sum() or 1), 1e-12) * np.abs(found.rows.sums).sum()
    lines = found.columns._replace(sums=sums, holes=0 * sums)
    return Objective.of(a, problem.objective.loss, found.rows, lines)


def _ridge(given: Components, objective: Objective, basis: Array) -> Array:
    """What the fit's shrinkage asked of one sample: λ Σ c² / s over X's singular directions."""
    if not given.shrink or objective.a.weighted:
        return np.zeros((basis.shape[1],) * 2)
    scores = (
        given.fitted if given.sample_scales is None else given.fitted / given.sample_scales[:, None]
    )
    own = given.basis if given.scales is None else given.basis / given.scales[:, None]
    _, s, v = as_svd(scores, own)
    turn = own.T @ v
    return np.asarray(turn * (given.shrink / s) @ turn.T)


def _by_descent(objective: Objective, basis: Array) -> Array:
    (left, right), settings = objective.sizes, Settings()
    even = qr(basis / right)[0]
    method = Proximal(objective, settings, only_u=True)
    start = times(objective.surrogate(), even) * left, even * right
    state = method.begin(*start, objective.a.norm, warm=False)
    for _ in range(settings.max_iter):
        step = method.step(state, _STRICTNESS)
        if step.settled:
            break
        state = step.state
    return np.asarray(step.u @ np.linalg.lstsq(basis, step.v)[0].T)
