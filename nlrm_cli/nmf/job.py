"""The search for parts as the options of `parts` ask for it, at any number of learned parts."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.host.clock import Clock, StopReason
from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.kernels.blocks import Partial
from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.nmf.budget import Budget, threads_for_refits
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.initializers.usual import usual_initializers
from nlrm_cli.nmf.matching import matched_cosines
from nlrm_cli.nmf.model import Compactness, NmfModel
from nlrm_cli.nmf.purest import purest_profiles
from nlrm_cli.nmf.refits import Bootstrap
from nlrm_cli.nmf.scope import Scope
from nlrm_cli.nmf.search import NmfFit, fit_nmf
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.options.progress import Progress
from nlrm_cli.storage.threads import is_helper, run_jobs


@dataclass(frozen=True, eq=False)
class PartsJob:
    scope: Scope
    options: PartsOptions

    def fit(self, learned: int, svd: FactorPair | None = None) -> NmfFit:
        """Return the best fit with this many learned parts. `svd` is the data's, if it is at hand.

        Its amounts are only a start for `solve_amounts`.
        """
        model = self.scope.model(learned)
        if not model.free_profiles.any():
            factors = Factors(np.zeros((model.shape[0], model.rank)), model.given_profiles)
            return NmfFit(model, factors, np.inf, 0, StopReason.TOLERANCE, starts=0)
        clock = Clock(self.options.time_limit)
        compactness = Compactness.PENALISED if self.options.min_volume else Compactness.BREAKS_TIES
        model = replace(model, compactness=compactness)
        if model.is_unconstrained:
            model = model.with_stand_in(
                svd or model.objective.rough_svd(model.rank, self.options.seed, clock)
            )
        budget = replace(self._budget(model, clock), watch=self._announce)
        fit = fit_nmf(model, usual_initializers(model, budget), budget)
        if not self.options.purest:
            return fit
        profiles = purest_profiles(model, fit.factors, budget.tol)
        return fit._replace(factors=fit.factors._replace(profiles=profiles))

    def refit_cosines(self, fit: NmfFit, count: int) -> list[Array]:
        """Return each part's cosine with its match, for each refit that there is time for."""
        if not count or not fit.model.free_profiles.any():
            return []
        clock = Clock(self.options.time_limit)
        bootstrap = Bootstrap.of(fit.model, self._budget(fit.model, clock), self.options.purest)
        numbers_begun = itertools.count(1)

        def refit(number: int) -> Partial:
            progress = Progress(f"refit {next(numbers_begun)} of {count} at rank {fit.model.rank}")
            if not is_helper():
                self.options.announce(progress)
            if not clock.out_of_time():
                profiles = bootstrap.profiles(number)
            if clock.out_of_time():  # one that was cut short would look unstable
                return Partial(totals=([],))
            return Partial(totals=([matched_cosines(fit.model, fit.factors.profiles, profiles)],))

        return list(run_jobs(refit, range(count), threads_for_refits(bootstrap.model)).totals[0])

    def _budget(self, model: NmfModel, clock: Clock) -> Budget:
        options = self.options
        return Budget.of(model, options.starts, options.tol, options.max_iter, options.seed, clock)

    def _announce(self, iterate: Iterate) -> bool:
        objective = self.scope.objective
        residual = (iterate.loss / objective.at_zero) ** 0.5 if objective.is_least_squares else None
        self.options.announce(Progress("finding parts", iterate.steps, residual))
        return False
