"""The amounts of a result's parts in new samples, found as the fit found its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.blocks import Folds
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.result import Factorization, as_dict, mixture_of, shared_parts
from nlrm_cli.solver.mixing.finder import Finder
from nlrm_cli.solver.mixing.guided import Guide
from nlrm_cli.solver.mixing.scope import NothingInScopeError, Scope
from nlrm_cli.solver.mixing.selection import Selection
from nlrm_cli.solver.mixing.settle import final_amounts
from nlrm_cli.table.groups import Groups


class Described(NamedTuple):
    """In the units of `problem.matrix`. New batches' own parts follow those of the result."""

    mixture: Mixture
    loss: float
    inexact: int


def new_amounts(
    problem: Problem, fit: Factorization, batches: Groups | None, folds: Folds | None = None
) -> Described:
    """The problem's rows are the samples. `folds` hide some of the entries."""
    profiles, shared, report = mixture_of(fit)[1], len(shared_parts(fit)), as_dict(fit.report)
    guide, m = Guide(profiles[:, :shared]), problem.matrix.shape[0]
    if batches:
        earlier = [part["batch"] for part in report["parts"][shared:]]
        names = list(dict.fromkeys([*earlier, *batches.names]))
        own = np.pad(
            profiles[:, shared:], [(0, 0), (0, len(names) - len(earlier))], constant_values=np.nan
        )
        guide = replace(
            guide,
            batches=np.array([names.index(name) for name in batches.names], np.int32)[
                batches.codes
            ],
            own=own,
        )
    rank = guide.held(0).shape[1]
    try:
        scope = Scope.of(problem, guide, fit.model_arrays.get("fitted_features"), learns=False)
    except NothingInScopeError:
        nothing = Mixture(np.zeros((m, rank)), np.nan_to_num(guide.held(0)))
        return Described(
            nothing,
            0.0 if problem.objective.loss.positive else problem.objective.total_loss(*nothing),
            0,
        )
    objective, rule = scope.objective, None
    mixture = (
        Finder(objective, 0, PartsOptions([], 1, starts=1, max_iter=500), scope.inner_guide)
        .search(0)
        .mixture
    )
    if folds:
        objective = objective.holding_out(
            Folds(folds.rows[scope.rows], folds.columns[scope.columns])
        )
    if report.get("select") in ("each", "pooled"):
        prevalence = fit.model_arrays.get("prevalence")
        rule = Selection(
            prevalence is not None,
            None
            if prevalence is None
            else np.pad(prevalence, (0, rank - fit.rank), constant_values=0.5),
        )
    held, inexact, _ = final_amounts(objective, mixture, 0, scope.inner_guide, rule)
    mixture, more = scope.widened(mixture._replace(amounts=held))
    loss = problem.objective.total_loss(*mixture)
    if np.isinf(loss):  # counts that no part reaches, which get a warning
        loss = scope.objective.total_loss(held, mixture.profiles[scope.columns])
    return Described(Mixture(*problem.unscaled(*mixture)), loss, inexact + more)
