"""From a problem and what is known of it to its parts, stage by stage."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.host.clock import Clock
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.catalogue import Catalogue
from nlrm_cli.model.problem import Problem
from nlrm_cli.model.variable_features import variable_features
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.job import PartsJob
from nlrm_cli.nmf.parts_fit import PartsFit
from nlrm_cli.nmf.priors import Priors
from nlrm_cli.nmf.scope import Scope
from nlrm_cli.nmf.search import NmfFit
from nlrm_cli.nmf.selection.common import common_subset
from nlrm_cli.nmf.selection.per_sample import Selection, selected_amounts
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.options.progress import Progress, Stopwatch
from nlrm_cli.rank.parts import count_parts
from nlrm_cli.result.report_types import RankChoice
from nlrm_cli.storage.svd import TruncatedSvd, truncated_svd
from nlrm_cli.table.groups import Groups


class Knowledge(NamedTuple):
    """What the user knows beforehand."""

    catalogue: Catalogue | None = None
    batches: Groups | None = None


def has_a_scope(options: PartsOptions) -> bool:
    """Say whether the parts may be found on only some lines, so that samples have to be rows."""
    return options.known is not None or options.batch is not None or bool(options.variable_features)


class Stages:
    """`run` gives the fit. The attributes have what else was found on the way."""

    def __init__(self, problem: Problem, options: PartsOptions, knowledge: Knowledge) -> None:
        self.problem = problem
        self.options = options
        self.knowledge = knowledge
        self.seconds = Stopwatch()
        self.fitted_features: Array | None = None
        self.rank_choice: RankChoice | None = None
        self.svd: TruncatedSvd | None = None

    def run(self) -> PartsFit:
        options = self.options
        with self.seconds("parts"):
            scope = self._scope()
            known = list(range(scope.priors.known.shape[1]))
            if options.select == "common":
                known = self._common_subset(scope, known, None)
        with self.seconds("rank_choice"):
            learned = self._count(PartsJob(scope.keeping(known), options))
        with self.seconds("parts"):
            search = self._search(scope.keeping(known), learned)
            # Until they were learned, new parts had to be made up from members of the library.
            if options.select == "common" and learned:
                at_first = known
                known = self._common_subset(scope, known, search)
                if known != at_first:
                    search = self._search(scope.keeping(known), learned)
            scope = scope.keeping(known)
            selection = Selection.named(options.select)
            options.announce(Progress("selecting parts" if selection else "finding amounts"))
            (amounts, inexact), prevalence = selected_amounts(
                search.model, search.factors, selection
            )
            search = search._replace(factors=search.factors._replace(amounts=amounts))
            factors, inexact_features = scope.widened(search.factors)
        with self.seconds("refits"):
            refit_cosines = PartsJob(scope, options).refit_cosines(search, options.refits)
        order = self._largest_first(factors, slice(len(known), len(known) + learned))
        return PartsFit(
            model=scope.whole_model(learned),
            factors=factors.taking(order),
            known=known,
            search=search,
            refit_cosines=[cosines[order] for cosines in refit_cosines],
            prevalence=None if prevalence is None else prevalence[order],
            inexact=inexact + inexact_features,
        )

    def _scope(self) -> Scope:
        if not has_a_scope(self.options):
            return Scope.everything(self.problem)
        catalogue, batches = self.knowledge
        features = self.problem.matrix.shape[1]
        priors = Priors.none(features)
        if catalogue:
            priors = replace(priors, known=catalogue.profiles / catalogue.sizes)
        if batches:
            unknown = np.full((features, len(batches.names)), np.nan)
            priors = replace(priors, of_batches=unknown, batches=batches.codes)
        self.fitted_features = self._features_with_a_say()
        return Scope.of(self.problem, priors, self.fitted_features, learns=bool(self.options.rank))

    def _features_with_a_say(self) -> Array | None:
        """Return the features that the amounts are to come from, or None for all."""
        options = self.options
        catalogue = self.knowledge.catalogue
        features = None
        if options.variable_features:
            options.announce(Progress("choosing features"))
            features = variable_features(self.problem, options.variable_features)
        if not catalogue or options.rank:
            return features
        features = catalogue.fitted_features if features is None else features
        # With nothing to learn, features that the catalogue lacks have no say.
        is_covered = ~np.isnan(catalogue.profiles).all(axis=1)
        if is_covered.all() or not np.nansum(catalogue.profiles, axis=0).all():
            return features
        covered = np.flatnonzero(is_covered)
        return covered if features is None else np.intersect1d(covered, features)

    def _count(self, job: PartsJob) -> int:
        """Return how many parts to learn."""
        if self.options.rank != "auto":
            return self.options.rank or 0
        self.rank_choice = count_parts(job)
        return self.rank_choice["rank"]

    def _search(self, scope: Scope, learned: int) -> NmfFit:
        options = self.options
        a = scope.objective.a
        if not has_a_scope(options) and scope.objective.is_least_squares:  # where it is a bound too
            options.announce(Progress("starting"))
            out_of_time = Clock(options.time_limit).out_of_time
            self.svd = truncated_svd(
                a, min(learned, *a.shape), options.tol, options.seed, out_of_time
            )
        return PartsJob(scope, options).fit(learned, self.svd.factors if self.svd else None)

    def _common_subset(self, scope: Scope, kept: list[int], search: NmfFit | None) -> list[int]:
        """Return the places of the known profiles to keep, beside those of any search so far.

        A profile with free entries cannot be judged, and stays.
        """
        self.options.announce(Progress("selecting parts"))
        library = scope.priors.known[scope.features]
        profiles = np.nan_to_num(library)
        if search:
            profiles[:, kept] = search.factors.profiles[:, : len(kept)]
            profiles = np.hstack([profiles, search.factors.profiles[:, len(kept) :]])
        is_optional = np.zeros(profiles.shape[1], bool)
        is_optional[: library.shape[1]] = ~np.isnan(library).any(axis=0)
        chosen = common_subset(scope.model(0), profiles, is_optional, self.options.seed)
        return [k for k in chosen if k < library.shape[1]]

    def _largest_first(self, factors: Factors, learned: slice) -> Array:
        left, right = self.problem.unscaled(*factors.as_stored(self.problem.sample_side))
        sizes = left.sum(axis=0) * right.sum(axis=0)
        order = np.arange(len(sizes))
        order[learned] = order[learned][np.argsort(-sizes[learned], kind="stable")]
        return order
