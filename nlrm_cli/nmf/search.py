"""The search for an NMF: a race among starts, and a last descent from the winner.

The race is successive halving, as in Jamieson and Talwalkar, "Non-stochastic best arm
identification and hyperparameter optimization", AISTATS 2016. Its rounds are run on something
cheaper than all the data where the budget says so: a stand-in, or some of the samples.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from nlrm_cli.host.clock import StopReason
from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.nmf.budget import TRIAL_STEPS, Budget
from nlrm_cli.nmf.compactness import most_compact
from nlrm_cli.nmf.descent import descend
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.initializers import Initializer
from nlrm_cli.nmf.initializers.completion import off_zero, with_amounts
from nlrm_cli.nmf.model import Compactness, NmfModel

# The first start makes the most readable parts, so another has to fit better by this share of the
# loss. Less would let in one that has merely converged further.
_CLEARLY_BETTER = 1e-5


class NmfFit(NamedTuple):
    model: NmfModel  # with the volume's penalty, if the search chose one
    factors: Factors  # in float64, with a column for each part
    value: float  # the loss, and any penalty
    steps: int  # of the last descent
    stop_reason: StopReason
    starts: int
    broke_a_tie: bool = False  # whether a penalty that was not asked for chose among equal fits


def fit_nmf(model: NmfModel, initializers: Sequence[Initializer], budget: Budget) -> NmfFit:
    """Return the best fit that the budget finds, from the initializers' starts in their order."""
    trial_model = model.subsample(budget.trial_samples, budget.seed)
    random = np.random.default_rng(budget.seed)
    starts = chain.from_iterable(initializer(trial_model, random) for initializer in initializers)
    first_start = next(starts)
    best, start_count = _race(trial_model, chain([first_start], starts), budget)

    # A fit that is all but exact needs more digits than the race did.
    precise = budget.with_precision_for(trial_model, best.value)
    was_given_up = not best.converged and best.steps < budget.rounds[-1].steps
    if precise.precision != budget.precision and not (budget.ends_on_stand_in or was_given_up):
        budget = precise
        best = descend(trial_model, best.factors, budget, budget.rounds[-1].steps)

    best, penalty = most_compact(trial_model, best, first_start, budget)
    broke_a_tie = penalty is not None and model.compactness is Compactness.BREAKS_TIES
    if penalty:
        model = model.penalised(penalty.scaled(model.shape[0] / trial_model.shape[0]))

    # A value on some of the samples, or on the stand-in, says nothing of the data's.
    if trial_model.shape != model.shape:
        best = Iterate(with_amounts(model, best.factors.profiles))
    elif budget.ends_on_stand_in:
        best = Iterate(best.factors)
    best = _finish(model, best, budget)
    factors = _in_full(model, best.factors)
    stop_reason = _stop_reason(best, budget)
    return NmfFit(model, factors, best.value, best.steps, stop_reason, start_count, broke_a_tie)


def _race(model: NmfModel, starts: Iterator[Factors], budget: Budget) -> tuple[Iterate, int]:
    """Return the one trial that survives all the budget's rounds, and how many took part."""
    trials: dict[int, Iterate] = {}  # by the number of their start
    start_count = 0
    was_on_stand_in = False
    for heat in budget.rounds:
        newcomers = dict(enumerate(islice(starts, heat.newcomers), start=start_count))
        start_count += len(newcomers)
        if was_on_stand_in and not heat.on_stand_in:  # where the loss is another, all start anew
            newcomers |= {number: trial.factors for number, trial in trials.items()}
        for number, start in newcomers.items():
            trials[number] = Iterate(start if heat.on_stand_in else off_zero(model, start))
        trials = {
            number: _continued(model, trial, budget, heat.steps, heat.on_stand_in)
            for number, trial in trials.items()
        }
        trials = {number: trials[number] for number in _best_first(trials)[: heat.survivors]}
        was_on_stand_in = heat.on_stand_in
    (winner,) = trials.values()
    return winner, start_count


def _best_first(trials: dict[int, Iterate]) -> list[int]:
    def handicapped(number: int) -> float:
        return trials[number].value * (1 if number else 1 - _CLEARLY_BETTER)

    return sorted(trials, key=handicapped)


def _continued(
    model: NmfModel, trial: Iterate, budget: Budget, steps: int, on_stand_in: bool = False
) -> Iterate:
    """Return the trial after more steps, unless it is done, or they only make it worse."""
    if trial.converged or (trial.steps and budget.clock.out_of_time()):
        return trial
    further = descend(model, trial.factors, budget, steps, on_stand_in)
    if further.value <= trial.value:
        return further
    return trial._replace(steps=further.steps, converged=further.converged)


def _finish(model: NmfModel, best: Iterate, budget: Budget) -> Iterate:
    """Descend on all the data, unless that is done, and then try to cross a plateau."""
    if best.steps < budget.max_steps:
        best = _continued(model, best, budget, budget.max_steps)
    steps_left = min(TRIAL_STEPS, budget.max_steps - best.steps)
    if not (budget.is_patient and best.converged and steps_left > 0):
        return best
    further = descend(model, best.factors, budget.finer(), steps_left)
    if further.value >= best.value:
        return best
    return further._replace(steps=best.steps + further.steps, converged=True)


def _stop_reason(best: Iterate, budget: Budget) -> StopReason:
    if budget.clock.out_of_time():  # even beside a converged winner, whose rivals were cut short
        return StopReason.TIME_LIMIT
    return StopReason.TOLERANCE if best.converged else StopReason.MAX_ITER


def _in_full(model: NmfModel, factors: Factors) -> Factors:
    amounts = model.layout.unpack(factors.amounts.astype(float, copy=False))
    # In float32 the fixed entries were rounded.
    profiles = model.profiles.constraint.project(factors.profiles.astype(float))
    return Factors(amounts, profiles)
