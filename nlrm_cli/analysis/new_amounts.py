"""The amounts of a result's parts in new samples, found as the fit found its own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.blocks import Folds
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.job import PartsJob
from nlrm_cli.nmf.priors import Priors
from nlrm_cli.nmf.scope import NothingInScopeError, Scope
from nlrm_cli.nmf.selection.per_sample import Selection, selected_amounts
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.result import Factorization, amounts_and_profiles, parts_of
from nlrm_cli.table.groups import Groups

# A new batch's own profile is all that there is to search for, and has one good start.
_FOR_A_NEW_BATCH = PartsOptions([], 1, starts=1, max_iter=500)


class Described(NamedTuple):
    """In the units of `problem.matrix`. New batches' own parts follow those of the result."""

    factors: Factors
    loss: float
    inexact: int = 0
    allowed: Array | None = None  # which parts each sample may use, if not all


def new_amounts(
    problem: Problem, fit: Factorization, batches: Groups | None, hidden: Folds | None = None
) -> Described:
    """Return the amounts of a result's parts in the problem's rows.

    Entries that are `hidden` have no say in anything.
    """
    parts = parts_of(fit)
    priors = _priors(fit, batches)
    try:
        scope = Scope.of(problem, priors, parts.fitted_features, learns=False)
    except NothingInScopeError:
        profiles = np.nan_to_num(priors.profiles())
        nothing = Factors(np.zeros((problem.matrix.shape[0], profiles.shape[1])), profiles)
        objective = problem.objective
        return Described(
            nothing, 0.0 if objective.loss.positive else objective.total_loss(*nothing)
        )
    if hidden:
        scope = scope.hiding(hidden)
    search = PartsJob(scope, _FOR_A_NEW_BATCH).fit(learned=0)
    prevalence = parts.prevalence
    if prevalence is not None:  # that of a batch's own part has no effect
        prevalence = np.pad(prevalence, (0, search.model.rank - fit.rank), constant_values=0.5)
    selection = Selection.named(parts.select, prevalence)
    amounts, inexact = selected_amounts(search.model, search.factors, selection).amounts
    in_scope = search.factors._replace(amounts=amounts)
    factors, inexact_features = scope.widened(in_scope)
    whole = scope.whole_model(learned=0)
    loss = whole.loss(factors)
    if np.isinf(loss):  # counts that no part reaches, which get a warning
        loss = search.model.loss(in_scope)
    unscaled = Factors(*problem.unscaled(*factors))
    return Described(unscaled, loss, inexact + inexact_features, whole.free_amounts)


def _priors(fit: Factorization, batches: Groups | None) -> Priors:
    """Take all the result's profiles as known. A batch that it has not seen gets a free one."""
    parts = parts_of(fit)
    profiles = amounts_and_profiles(fit)[1]
    priors = replace(Priors.none(len(profiles)), known=profiles[:, : parts.shared])
    if not batches:
        return priors
    names = list(dict.fromkeys([*parts.batches, *batches.names]))
    unseen = np.full((len(profiles), len(names) - len(parts.batches)), np.nan)
    places = np.array([names.index(name) for name in batches.names], np.int32)
    of_batches = np.hstack([profiles[:, parts.shared :], unseen])
    return replace(priors, of_batches=of_batches, batches=places[batches.codes])
