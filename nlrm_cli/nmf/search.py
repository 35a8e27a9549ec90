"""NMF by way of a matrix X that already has a low rank.

On X an iteration costs O((m + n) r²) and reads no data, so several starts are tried there, where
the noise is even. The best is then polished on A under the real loss.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from nlrm_cli.kernels.arrays import FactorPair, Precision
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.alternation import Iterate, alternate
from nlrm_cli.nmf.penalties.min_volume import tie_breaker
from nlrm_cli.nmf.plan import (
    CLEARLY_BETTER,
    ENTRIES_FOR_EACH,
    FEW_ENTRIES,
    FINER,
    LEAST_SHARE,
    TRIAL_STEPS,
    WORK_FOR_MORE,
    WORK_FOR_TRIALS,
    Plan,
    precision_for,
    work_in_a_step,
)
from nlrm_cli.nmf.rules import Penalty
from nlrm_cli.nmf.starts import starts
from nlrm_cli.nmf.updates import updates_for
from nlrm_cli.nmf.updates.hals import Hals

Stop = Callable[[Iterate], bool]  # sees each step on A, and may end it


def factorize(
    objective: Objective,
    x: FactorPair,
    plan: Plan,
    stop: Stop,
    more_starts: Sequence[FactorPair] = (),
) -> Iterate:
    search = _Search(objective, x, plan, stop)
    leader = search.tried_on_x()
    leader = search.most_compact_of_equals(leader)
    if not plan.max_steps:
        u, v = in_units(objective, leader[:2])
        return leader._replace(u=u, v=v)
    finalists = search.tried_on_a(in_units(objective, leader[:2]))
    best = search.finished([*finalists, *(Iterate(*start, math.inf) for start in more_starts)])
    return search.over_a_plateau(best)._replace(tie_broken=search.plan is not plan)


def polish(
    objective: Objective, start: FactorPair, plan: Plan, stop: Stop, precision: Precision
) -> Iterate:
    updates = updates_for(objective, precision, plan.rules)
    return alternate(
        updates, start, plan.tol / 2, lambda found: stop(found) or found.steps >= plan.max_steps
    )


class _Search:
    def __init__(self, objective: Objective, x: FactorPair, plan: Plan, stop: Stop) -> None:
        self.objective, self.plan, self.stop, a = objective, plan, stop, objective.a
        self.x = even = objective.whitened(*x)
        self.precision, self.work = (
            precision_for(objective, even, plan.tol),
            work_in_a_step(objective, plan.rank),
        )
        few = min(FEW_ENTRIES, ENTRIES_FOR_EACH * (even.u.size + even.v.size))
        self.direct = (
            objective.is_least_squares and (a.nonzeros if a.sparse else math.prod(a.shape)) <= few
        )
        affordable = max(int(min(WORK_FOR_TRIALS / self.work, plan.starts - 2)), 0)
        on_a = affordable * (plan.thorough and not objective.is_least_squares)
        candidates = starts(even, plan.rank, plan.sample_side, plan.seed)
        self.for_x = list(islice(candidates, plan.starts - on_a))
        self.for_a = [in_units(objective, start) for start in islice(candidates, on_a)]

    def tried_on_x(self) -> Iterate:
        trials = ranked([self._on_x(start, TRIAL_STEPS // 3) for start in self.for_x])
        cheap = self.direct and self.plan.thorough  # so that a slow start may still win
        ahead = trials if cheap else trials[: max(len(trials) // 2, 1)]
        best = ranked([self._on_x(trial[:2], 2 * TRIAL_STEPS // 3) for trial in ahead])[0]
        return best if self.direct else self._on_x(best[:2], 2 * TRIAL_STEPS)

    def most_compact_of_equals(self, best: Iterate) -> Iterate:
        """If a weak penalty finds other parts that fit all but as well, it stays on."""
        plan, s, side, a = self.plan, self.x.s, 1 - self.plan.sample_side, self.objective.a
        noise = a.norm**2 - float(s[: plan.rank] @ s[: plan.rank])
        wanted = plan.readable and not plan.profiles.penalty and self.objective.is_least_squares
        if not (wanted and (weak := tie_breaker(s, plan.rank, noise, a.shape[side]))):
            return best
        compact = self._on_x(self.for_x[0], 3 * TRIAL_STEPS, weak)
        if not weak.breaks_tie(compact[:2][side], compact.value, best[:2][side], best.value):
            return best
        self.plan = plan.penalised(weak)
        return compact

    def tried_on_a(self, leader: FactorPair) -> list[Iterate]:
        if not self.for_a:
            return [Iterate(*leader, math.inf)]
        steps = min(TRIAL_STEPS, self.plan.max_steps)
        tried = [self._on_a(start, max_steps=steps) for start in (leader, *self.for_a)]
        return ranked(tried)[: -(-len(tried) // 3)]

    def finished(self, finalists: list[Iterate]) -> Iterate:
        return ranked([one if one.converged else self._on_a(one[:2]) for one in finalists])[0]

    def over_a_plateau(self, best: Iterate) -> Iterate:
        plan, steps = self.plan, min(TRIAL_STEPS, self.plan.max_steps - best.steps)
        if not (
            plan.thorough
            and self.objective.is_least_squares
            and self.work <= WORK_FOR_MORE
            and best.converged
            and steps
        ):
            return best
        more = self._on_a(best[:2], tol=FINER * plan.tol, max_steps=steps)
        return (
            more._replace(steps=best.steps + more.steps, converged=True)
            if more.value < best.value
            else best
        )

    def _on_x(self, start: FactorPair, steps: int, penalty: Penalty | None = None) -> Iterate:
        a, (u, s, v), penalty = self.objective.a, self.x, penalty or self.plan.profiles.penalty
        rules = self.plan.penalised(penalty and penalty.whitened()).rules
        updates = Hals(a if self.direct else (u * s, v), self.precision, rules, a.threads)
        return alternate(
            updates,
            start,
            self.plan.tol,
            lambda found: (self.direct and self.stop(found)) or found.steps >= steps,
        )

    def _on_a(self, start: FactorPair, **limits: Any) -> Iterate:
        return polish(
            self.objective, start, replace(self.plan, **limits), self.stop, self.precision
        )


def ranked(found: list[Iterate]) -> list[Iterate]:
    """Best first, with a head start for the one that came first."""
    return sorted(found, key=lambda one: one.value * (1 - CLEARLY_BETTER * (one is found[0])))


def in_units(objective: Objective, even: FactorPair) -> FactorPair:
    u, v = (side * size for side, size in zip(even, objective.sizes, strict=True))
    if not objective.loss.positive:
        return u, v
    u, v = (
        np.maximum(side, LEAST_SHARE * np.outer(expected / expected.sum(), side.sum(axis=0)))
        for side, expected in zip((u, v), objective.expected, strict=True)
    )
    return u, v
