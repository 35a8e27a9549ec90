"""From a problem to its parts, stage by stage."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.catalogue import Catalogue
from nlrm_cli.model.problem import Problem
from nlrm_cli.model.variable_features import variable_features
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.options.progress import Progress, Stopwatch
from nlrm_cli.result.report_types import RankChoice
from nlrm_cli.solver.mixing.common import common_subset
from nlrm_cli.solver.mixing.finder import Finder, Found
from nlrm_cli.solver.mixing.guided import Guide
from nlrm_cli.solver.mixing.purest import purest
from nlrm_cli.solver.mixing.scope import Scope
from nlrm_cli.solver.mixing.selection import Selection
from nlrm_cli.solver.mixing.settle import final_amounts
from nlrm_cli.table.groups import Groups


class Knowledge(NamedTuple):
    """What is known beforehand."""

    catalogue: Catalogue | None = None
    batches: Groups | None = None


@dataclass(frozen=True, eq=False)
class Mixed:
    """The parts are the known ones, the learned ones from the largest down, and the batches'
    own."""

    mixture: Mixture  # of the problem's objective
    known: list[int]  # the places of the known parts in their catalogue
    found: Found
    likenesses: list[Array]
    moved: Array  # which parts have an entry that was fitted
    choice: RankChoice | None
    arrays: dict[str, Array]  # that `transform` needs
    inexact: int
    seconds: Stopwatch


def mix(
    problem: Problem,
    options: PartsOptions,
    knowledge: Knowledge,
    count_parts: Callable[[Finder], RankChoice],
) -> Mixed:
    watch, catalogue, side = Stopwatch(), knowledge.catalogue, problem.sample_side
    known, arrays = list(range(len(catalogue.names) if catalogue else 0)), dict[str, Array]()
    with watch("parts"):
        scope = _scope(problem, options, knowledge, arrays)
        finder = Finder(
            scope.objective if scope else problem.objective,
            side,
            options,
            scope.inner_guide if scope else None,
        )
        if options.select == "common":
            known = _common(finder, known, None)
    with watch("rank_choice"):
        choice = count_parts(_keeping(finder, known)) if options.rank == "auto" else None
    learned = int(choice["rank"] if choice else options.rank or 0)
    with watch("parts"):
        found = _keeping(finder, known).search(learned)
        # Until they were learned, new parts had to be made up from members of the library.
        if (
            options.select == "common"
            and learned
            and known != (known := _common(finder, known, found))
        ):
            found = _keeping(finder, known).search(learned)
        finder, mixture = _keeping(finder, known), found.mixture
        places = np.arange(mixture.profiles.shape[1]) - len(known)
        is_learned = (places >= 0) & (places < learned)
        if options.purest:
            mixture = mixture._replace(profiles=purest(finder.objective, mixture, side, is_learned))
        rule = (
            Selection(options.select == "pooled") if options.select in ("each", "pooled") else None
        )
        options.announce(Progress("selecting parts" if rule else "finding amounts"))
        held, inexact, prevalence = final_amounts(
            finder.objective, mixture, side, finder.guide, rule
        )
        mixture = mixture._replace(amounts=held)
        if scope:
            mixture, more = replace(scope, guide=_only(scope.guide, known)).widened(mixture)
            inexact += more
    order = _largest_first(problem, mixture, is_learned)
    moved = (
        np.asarray(np.isnan(finder.guide.held(learned)).any(axis=0)) if finder.guide else is_learned
    )
    found = found._replace(mixture=found.mixture._replace(amounts=held[:0]))
    with watch("refits"):
        likenesses = [
            one[order] for one in finder.likenesses(found, options.refits * bool(moved.any()))
        ]
    arrays |= {} if prevalence is None else {"prevalence": prevalence[order]}
    return Mixed(
        mixture.taking(order), known, found, likenesses, moved, choice, arrays, inexact, watch
    )


def is_guided(options: PartsOptions, knowledge: Knowledge) -> bool:
    return any(knowledge) or bool(options.variable_features)


def _scope(
    problem: Problem, options: PartsOptions, knowledge: Knowledge, arrays: dict[str, Array]
) -> Scope | None:
    if not is_guided(options, knowledge):
        return None
    (catalogue, batches), n = knowledge, problem.matrix.shape[1]
    features: Array | None = None
    guide = Guide(catalogue.profiles / sizes_of(catalogue) if catalogue else np.zeros((n, 0)))
    if batches:
        guide = replace(guide, batches=batches.codes, own=np.full((n, len(batches.names)), np.nan))
    if options.variable_features:
        options.announce(Progress("choosing features"))
        features = variable_features(problem, options.variable_features)
    elif catalogue and not options.rank:
        features = catalogue.fitted_features
    # With nothing to learn, features that the catalogue lacks have no say in the amounts.
    if catalogue and not options.rank and np.nansum(catalogue.profiles, axis=0).all():
        covered = np.flatnonzero(~np.isnan(catalogue.profiles).all(axis=1))
        if covered.size < n:
            features = covered if features is None else np.intersect1d(covered, features)
    if features is not None:
        arrays["fitted_features"] = features
    return Scope.of(problem, guide, features, bool(options.rank))


def sizes_of(catalogue: Catalogue) -> Array:
    """What its profiles are divided by for the search."""
    sums = np.nansum(catalogue.profiles, axis=0)
    return np.where(sums > 0, sums, 1)


def _common(finder: Finder, kept: list[int], found: Found | None) -> list[int]:
    """A profile with free entries cannot be judged, and stays."""
    assert finder.guide
    finder.options.announce(Progress("selecting parts"))
    library = finder.guide.known
    optional, profiles = np.asarray(~np.isnan(library).any(axis=0)), np.nan_to_num(library)
    if found:
        profiles[:, kept] = found.mixture.profiles[:, : len(kept)]
        profiles = np.hstack([profiles, found.mixture.profiles[:, len(kept) :]])
    optional = np.pad(optional, (0, profiles.shape[1] - len(optional)))
    chosen = common_subset(finder.objective, profiles, optional, finder.options.seed)
    return [k for k in chosen.tolist() if k < library.shape[1]]


def _only(guide: Guide, known: list[int]) -> Guide:
    return replace(guide, known=guide.known[:, known])


def _keeping(finder: Finder, known: list[int]) -> Finder:
    return replace(finder, guide=finder.guide and _only(finder.guide, known))


def _largest_first(problem: Problem, mixture: Mixture, learned: Array) -> Array:
    left, right = problem.unscaled(*mixture.factors(problem.sample_side))
    order, sizes = np.arange(len(learned)), left.sum(axis=0) * right.sum(axis=0)
    order[learned] = order[learned][np.argsort(-sizes[learned], kind="stable")]
    return order
