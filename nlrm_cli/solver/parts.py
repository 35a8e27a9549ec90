"""The search for parts at one rank: a low-rank fit, the NMF near it, and refits of that."""

from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from nlrm_cli.kernels.arrays import Array, Factors
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.nmf.penalties.min_volume import MinVolume, strength_for
from nlrm_cli.nmf.plan import Plan, usual_starts
from nlrm_cli.nmf.refits import likeness, refits
from nlrm_cli.nmf.search import factorize, polish
from nlrm_cli.options.parts import PartsCall
from nlrm_cli.options.progress import Progress
from nlrm_cli.solver.loop import Clock, StopReason
from nlrm_cli.solver.solve import Solution, rough_start, solve


class Found(NamedTuple):
    mixture: Mixture  # of the objective's own matrix
    plan: Plan
    steps: int
    stop_reason: StopReason
    tie_broken: bool
    low_rank: Solution | None  # where an NLRM fit was made on the way


@dataclass(frozen=True, eq=False)
class Finder:
    objective: Objective
    side: int  # of the samples
    asked: PartsCall

    def search(self, rank: int) -> Found:
        objective, asked = self.objective, self.asked
        starts = asked.starts or usual_starts(objective, rank)
        plan = Plan(rank, self.side, starts, asked.seed, asked.tol, asked.max_iter, readable=True)
        # Where a sweep is costly, NLRM would itself begin with an NMF, and hardly move from it.
        forced = asked.checkpoint or asked.method == "alternating"
        low_rank = (
            solve(objective, rank, asked, asked.announce)
            if forced or not objective.costly(rank)
            else None
        )
        clock = Clock.of(asked)

        def stop(found: Iterate) -> bool:
            residual = (2 * found.value) ** 0.5 / objective.a.norm if objective.plain else None
            asked.announce(Progress("finding parts", found.steps, residual))
            return clock.out_of_time()

        if low_rank:
            (u, s, v), loss, met = low_rank.answer.factors, low_rank.answer.loss, low_rank.nmf
            x = (u * s, v) if len(s) else rough_start(objective, 1, 0, clock)
            more = [met[:2]] if met and met.u.shape[1] == rank else []
            plan = self._with_volume(plan, x, loss)
            found = factorize(objective, x, plan, stop, more)
        else:
            found = factorize(
                objective, rough_start(objective, rank, asked.seed, clock), plan, stop
            )
            if asked.min_volume:
                plan = self._with_volume(plan, found[:2], found.value)
                found = polish(objective, found[:2], plan, stop, found.u.dtype.type)
        stop_reason = low_rank.stop_reason if low_rank else StopReason.TOLERANCE
        if not found.converged:
            stop_reason = StopReason.TIME_LIMIT if clock.out_of_time() else StopReason.MAX_ITER
        return Found(
            Mixture.of(found[:2], self.side),
            plan,
            found.steps,
            stop_reason,
            found.tie_broken,
            low_rank,
        )

    def likenesses(self, found: Found, count: int) -> list[Array]:
        """Of each part with its match, for each refit that the time limit leaves room for."""
        objective, plan, clock, done = (
            self.objective,
            found.plan,
            Clock.of(self.asked),
            list[Array](),
        )
        if not count:
            return done

        def fit(resampled: Objective, x: Factors, quick: Plan) -> Iterate:
            self.asked.announce(Progress(f"refit {len(done) + 1} of {count} at rank {plan.rank}"))
            return factorize(resampled, x, quick, lambda step: clock.out_of_time())

        wider = rough_start(objective, min(2 * plan.rank + 2, *objective.a.shape), plan.seed, clock)
        for profiles in islice(refits(objective, plan, fit, wider), count):
            if clock.out_of_time():
                break
            done.append(likeness(objective, found.mixture.profiles, profiles, self.side))
        return done

    def _with_volume(self, plan: Plan, x: Factors, loss: float) -> Plan:
        """The penalty's strength follows from the best fit of this rank, and its loss."""
        if not self.asked.min_volume:
            return plan
        even = self.objective.evened(*x).s
        strength = strength_for(loss, even[-1] if len(even) else 0)
        return plan.penalised(MinVolume(strength, self.objective.noise[1 - self.side]))
