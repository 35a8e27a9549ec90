"""The search for parts at one rank: a low-rank fit, the NMF near it, and refits of that."""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.host.clock import Clock, StopReason
from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.kernels.blocks import Partial
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.nmf.penalties.min_volume import MinVolume, strength_for, tie_breaker
from nlrm_cli.nmf.plan import (
    FINER,
    WORK_FOR_MORE,
    Plan,
    threads_for_refits,
    usual_starts,
    work_in_a_step,
)
from nlrm_cli.nmf.refits import likeness, refit
from nlrm_cli.nmf.search import Stop, factorize, polish, ranked
from nlrm_cli.nmf.updates.own_parts import spread
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.options.progress import Progress
from nlrm_cli.solver.bound.certificate import lower_bound
from nlrm_cli.solver.mixing.guided import Guide, descended, guided_search
from nlrm_cli.solver.solve import Solution, solve
from nlrm_cli.storage.residuals import errors
from nlrm_cli.storage.svd import truncated_svd
from nlrm_cli.storage.threads import is_helper, run_jobs

_NEAR_THE_SVD = 1.01  # times its residual


class Found(NamedTuple):
    mixture: Mixture  # of the objective's own matrix
    plan: Plan
    steps: int
    stop_reason: StopReason
    tie_broken: bool
    low_rank: Solution | None = None  # where an NLRM fit was made on the way
    bound: float | None = None  # on the residual of any fit of this rank


@dataclass(frozen=True, eq=False)
class Finder:
    objective: Objective
    side: int  # of the samples
    options: PartsOptions
    guide: Guide | None = None  # where entries are held, or only some features are fitted
    only_nmf: bool = False  # whether the NLRM fit is never worth its time

    def search(self, learned: int) -> Found:
        objective, options, guide = self.objective, self.options, self.guide
        rank = guide.held(learned).shape[1] if guide else learned
        starts = options.starts or usual_starts(objective, rank, held=self._held is not None)
        plan = Plan(
            rank, self.side, starts, options.seed, options.tol, options.max_iter, readable=True
        )
        if guide and not np.isnan(profiles := guide.held(learned)).any():
            nothing = np.zeros((objective.a.shape[0], rank))
            return Found(
                Mixture(nothing, profiles), replace(plan, starts=0), 0, StopReason.TOLERANCE, False
            )
        from_svd = objective.is_least_squares and not (
            guide or self.only_nmf or options.forces_nlrm
        )
        low_rank = self._nlrm(rank) if self._needs_nlrm(rank) and not from_svd else None
        clock = Clock(options.time_limit)

        def stop(found: Iterate) -> bool:
            residual = (
                (2 * found.value) ** 0.5 / objective.a.norm if objective.is_least_squares else None
            )
            options.announce(Progress("finding parts", found.steps, residual))
            return clock.out_of_time()

        if from_svd:
            plan, found, low_rank, bound = self._from_svd(plan, stop, clock)
        elif low_rank:
            (plan, found), bound = self._near(low_rank, plan, stop, clock), low_rank.lower_bound
        else:
            (plan, found), bound = self._afresh(plan, stop, clock), None
        stop_reason = low_rank.stop_reason if low_rank else StopReason.TOLERANCE
        if not found.converged:
            stop_reason = StopReason.TIME_LIMIT if clock.out_of_time() else StopReason.MAX_ITER
        mixture = Mixture.of(self._factors(found), self.side)
        return Found(mixture, plan, found.steps, stop_reason, found.tie_broken, low_rank, bound)

    def likenesses(self, found: Found, count: int) -> list[Array]:
        """Of each part with its match, for each refit that the time limit leaves room for."""
        objective, plan, clock = self.objective, found.plan, Clock(self.options.time_limit)
        if not count:
            return []
        if guide := self._held:
            rows = guide.trial_rows(objective.a.shape[0], plan.seed)
            objective, guide = objective.sampled(rows), guide.of_rows(rows)
        width = 1 if guide else min(2 * plan.rank + 2, *objective.a.shape)
        wider, begun = objective.rough_svd(width, plan.seed, clock), itertools.count(1)

        def stop(step: Iterate) -> bool:
            return clock.out_of_time()

        def fit(resampled: Objective, x: FactorPair, quick: Plan) -> Iterate:
            if guide:
                thorough = replace(quick, starts=1, max_steps=plan.max_steps)
                return guided_search(resampled, guide, thorough, stop)
            return factorize(resampled, x, quick, stop)

        def one(number: int) -> Partial:
            progress = Progress(f"refit {next(begun)} of {count} at rank {plan.rank}")
            if not is_helper():
                self.options.announce(progress)
            if not clock.out_of_time():
                profiles = refit(objective, plan, fit, wider, number)
            if clock.out_of_time():
                return Partial(totals=([],))
            return Partial(
                totals=([likeness(objective, found.mixture.profiles, profiles, self.side)],)
            )

        threads = threads_for_refits(objective, plan.rank)
        return list(run_jobs(one, range(count), threads).totals[0])

    @property
    def _held(self) -> Guide | None:
        return self.guide if self.guide and self.guide.held(0).size else None

    def _needs_nlrm(self, rank: int) -> bool:
        """Where a sweep is costly, NLRM would itself begin with an NMF, and hardly move from it."""
        return not (self.guide or self.only_nmf) and (
            self.options.forces_nlrm or not self.objective.costly(rank)
        )

    def _nlrm(self, rank: int) -> Solution:
        return solve(self.objective, rank, self.options, self.options.announce)

    def _from_svd(
        self, plan: Plan, stop: Stop, clock: Clock
    ) -> tuple[Plan, Iterate, Solution | None, float | None]:
        """Parts that come near the SVD are a fine NLRM fit themselves, and it is their bound."""
        objective, options, a = self.objective, self.options, self.objective.a
        rank = min(plan.rank, *a.shape)
        options.announce(Progress("starting"))
        svd = truncated_svd(a, rank, options.tol, options.seed, clock.out_of_time)
        plan = self._with_volume(plan, svd[:2], svd.residual**2 / 2)
        found = factorize(objective, svd[:2], plan, stop)
        if errors(a, found.u, found.v).residual > _NEAR_THE_SVD * svd.residual:
            low_rank = self._nlrm(plan.rank)
            if (met := low_rank.nmf) and met.u.shape[1] == plan.rank and met.value < found.value:
                other = polish(objective, met[:2], plan, stop, found.u.dtype.type)
                found = ranked([found, other])[0]
            return plan, found, low_rank, low_rank.lower_bound
        if not options.bound or clock.out_of_time():
            return plan, found, None, None
        limits = options.tol, clock.out_of_time
        bound = lower_bound(a, rank, svd.residual, svd.v, svd.residual, svd, None, *limits)
        return plan, found, None, bound

    def _near(
        self, low_rank: Solution, plan: Plan, stop: Stop, clock: Clock
    ) -> tuple[Plan, Iterate]:
        (u, s, v), met = low_rank.answer.factors, low_rank.nmf
        x = (u * s, v) if len(s) else self.objective.rough_svd(1, 0, clock)
        plan = self._with_volume(plan, x, low_rank.answer.loss)
        return plan, factorize(
            self.objective, x, plan, stop, [met[:2]] if met and met.u.shape[1] == plan.rank else []
        )

    def _afresh(self, plan: Plan, stop: Stop, clock: Clock) -> tuple[Plan, Iterate]:
        objective, guide = self.objective, self._held
        if guide:
            found = guided_search(objective, guide, plan, stop)
        else:
            found = factorize(
                objective,
                objective.rough_svd(min(plan.rank, *objective.a.shape), plan.seed, clock),
                plan,
                stop,
            )
        if not self.options.min_volume:
            return plan, self._most_compact_of_equals(guide, found, plan, stop) if guide else found
        plan = self._with_volume(plan, self._factors(found), found.value)
        if guide:
            return plan, self._down_the_valley(guide, found, plan, stop)
        return plan, polish(objective, found[:2], plan, stop, found.u.dtype.type)

    def _most_compact_of_equals(
        self, guide: Guide, found: Iterate, plan: Plan, stop: Stop
    ) -> Iterate:
        """As in the free search. A learned profile could hand any share of itself to known ones."""
        if not (self.objective.is_least_squares and found.converged):
            return found
        s = self.objective.whitened(*self._factors(found)).s
        if not (weak := tie_breaker(s, plan.rank, 2 * found.value, len(found.v))):
            return found
        compact = self._down_the_valley(guide, found, plan.penalised(weak), stop)
        if compact.converged and weak.breaks_tie(compact.v, compact.value, found.v, found.value):
            return compact._replace(tie_broken=True)
        return found

    def _down_the_valley(self, guide: Guide, found: Iterate, plan: Plan, stop: Stop) -> Iterate:
        """Among equal fits only the penalty falls, at a pace that goes with its strength. So it
        begins at the most that the parts can bear, and cheap steps go on for longer."""
        objective, penalty = self.objective, plan.profiles.penalty
        assert isinstance(penalty, MinVolume)
        cheap = objective.is_least_squares and work_in_a_step(objective, plan.rank) <= WORK_FOR_MORE
        patient = replace(plan, tol=FINER * plan.tol) if cheap else plan
        s = objective.whitened(*self._factors(found)).s
        for stage in penalty.eased_in(s[-1] if len(s) else 0):
            found = descended(objective, guide, found[:2], patient.penalised(stage), stop)
        return descended(objective, guide, found[:2], plan, stop) if cheap else found

    def _factors(self, found: Iterate) -> FactorPair:
        if self.guide and self.guide.batches is not None:
            return spread(found.u, self.guide.batches, self.guide.batch_count), found.v
        return found.u, found.v

    def _with_volume(self, plan: Plan, x: FactorPair, loss: float) -> Plan:
        """The penalty's strength follows from the best fit of this rank, and its loss."""
        if not self.options.min_volume:
            return plan
        even = self.objective.whitened(*x).s
        strength = strength_for(loss, even[-1] if len(even) else 0)
        return plan.penalised(MinVolume(strength, self.objective.noise[1 - self.side]))
