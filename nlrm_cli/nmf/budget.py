"""How much a search for an NMF may spend, worked out from the size of the job."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.host.clock import Clock
from nlrm_cli.kernels.arrays import Precision
from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.nmf.model import NmfModel

# Work is counted in the multiplications of one step, as `_work_in_a_step` estimates them.

# With the usual few starts, small tables end in a poor minimum now and then. Under this much work,
# many cost next to nothing.
_USUAL_STARTS = 5
_MANY_STARTS = 40
_WORK_FOR_MANY = 4e6
# Weights, holes and other losses have more poor minima, and get more starts up to this much work.
_STARTS_FOR_OTHER_LOSSES = 16
# Steps that tell the starts apart. After fewer, the quickest wins, not the best.
TRIAL_STEPS = 30
# Under other losses, the stand-in says little of which start will end best. So as many
# starts are tried on the data as take this much work together.
_WORK_FOR_TRIALS = 5e8
# The data needs no stand-in while it has at most this many entries, and this many times the
# (m + n) r of the factors. With more, the trials take longer than the fit.
_FEW_ENTRIES = 2e6
_ENTRIES_FOR_A_NUMBER = 5
# Under constraints, starts are told apart on so many samples. Fewer miss the rare parts.
TRIAL_SAMPLES = 6000
# Under this much work, a descent can afford to go on at this share of the tolerance.
_WORK_FOR_PATIENCE = 3e7
_FINER = 0.01
# Among equal fits the profiles move slowly. With the least of these steps, overlapping spectra stay
# several degrees off, and more than the most gain nothing. In between, a stage may take this work.
_LEAST_STAGE_STEPS = 90
_MOST_STAGE_STEPS = 1000
_WORK_FOR_A_STAGE = 4e7
# A refit has so many starts and this tolerance, which are enough to tell a part from its rivals.
_REFIT_STARTS = 2
_REFIT_TOL = 1e-3
# Under other losses it takes as many steps on the data as add up to this much work, within a
# limit. With fewer, it stays near its start, which is the optimum of the squared error.
_WORK_FOR_A_REFIT = 1e9
_MOST_REFIT_STEPS = 100
# Under so many entries, float32 saves no time worth having.
_ENTRIES_FOR_FLOAT32 = 2e5
# The shares of the loss at zero that float32 resolves. HALS finds its loss as a difference of
# large sums, and has to show changes of the tolerance. Newton adds it up entry by entry.
_FLOAT32_CHANGE = 3e-7
_FLOAT32_LOSS = 1e-6


class Round(NamedTuple):
    """A heat of the race among starts: some join, all take so many steps, and the best go on."""

    newcomers: int
    steps: int
    survivors: int
    on_stand_in: bool = False  # whether the model's stand-in stands in for the data


@dataclass(frozen=True)
class Budget:
    rounds: tuple[Round, ...]  # the last has one survivor
    tol: float
    max_steps: int  # of the winner's last descent, on all the data. With 0 there is none.
    precision: Precision
    seed: int
    trial_samples: int | None = None  # on how many samples the rounds are run, if not on all
    stage_steps: int = 0  # the most in each stage of the way to the most compact fit
    is_patient: bool = False  # whether steps are so cheap that a plateau is worth crossing
    clock: Clock = field(default_factory=Clock)
    watch: Callable[[Iterate], bool] = lambda iterate: False  # sees each step, and may end its run

    @classmethod
    def of(
        cls,
        model: NmfModel,
        starts: int | None,
        tol: float,
        max_steps: int,
        seed: int,
        clock: Clock,
    ) -> "Budget":
        """Return the budget of a full search. With no number of `starts`, their cost decides."""
        starts = starts or _usual_starts(model)
        is_cheap = _work_in_a_step(model) <= _WORK_FOR_PATIENCE
        has_many_samples = model.shape[0] > TRIAL_SAMPLES
        rounds = _rounds(model, starts, max_steps, thorough=True)
        return cls(
            rounds,
            tol,
            max_steps,
            _precision(model, tol),
            seed,
            trial_samples=TRIAL_SAMPLES if has_many_samples and not model.stand_in else None,
            stage_steps=min(_stage_steps(model, rounds[-1].on_stand_in), max_steps),
            is_patient=is_cheap and model.objective.is_least_squares,
            clock=clock,
        )

    def for_refit(self, model: NmfModel) -> "Budget":
        """Return the smaller budget of a search that only has to tell the parts from others."""
        starts = _REFIT_STARTS
        steps = 0
        if not model.stand_in:
            starts = 1
            steps = self.max_steps
        elif not model.objective.is_least_squares:
            steps = int(np.clip(_WORK_FOR_A_REFIT / _work_in_a_step(model), 1, _MOST_REFIT_STEPS))
        tol = max(self.tol, _REFIT_TOL)
        rounds = _rounds(model, starts, steps or TRIAL_STEPS, thorough=False)
        return Budget(rounds, tol, steps, _precision(model, tol), self.seed, clock=self.clock)

    @property
    def starts(self) -> int:
        return sum(heat.newcomers for heat in self.rounds)

    @property
    def ends_on_stand_in(self) -> bool:
        return self.rounds[-1].on_stand_in

    def finer(self) -> "Budget":
        """Return the budget with a tolerance that carries a descent over a plateau, if it can."""
        return replace(self, tol=_FINER * self.tol) if self.is_patient else self

    def with_precision_for(self, model: NmfModel, loss: float) -> "Budget":
        """Return the budget in a precision that can still improve on this loss."""
        if self.precision is np.float64 or _float32_resolves(model, loss, self.tol):
            return self
        return replace(self, precision=np.float64)


def threads_for_refits(model: NmfModel) -> int:
    """Return how many refits should run at once. Small ones only queue for the interpreter."""
    return model.objective.a.threads if _work_in_a_step(model) > _WORK_FOR_MANY else 1


def _work_in_a_step(model: NmfModel) -> int:
    return model.objective.entries_to_visit * max(model.rank, 10) ** 2


def _usual_starts(model: NmfModel) -> int:
    if not model.stand_in:
        return _USUAL_STARTS
    work = _work_in_a_step(model)
    if model.objective.is_least_squares:
        return _MANY_STARTS if work <= _WORK_FOR_MANY else _USUAL_STARTS
    return int(np.clip(_WORK_FOR_TRIALS / work + 2, _USUAL_STARTS, _STARTS_FOR_OTHER_LOSSES))


def _rounds(model: NmfModel, starts: int, max_steps: int, thorough: bool) -> tuple[Round, ...]:
    if not model.stand_in:
        return _on_the_data(starts, starts, max_steps)
    short = TRIAL_STEPS // 3
    long = 2 * TRIAL_STEPS // 3
    if _needs_no_stand_in(model):
        survivors = starts if thorough else _half(starts)  # a slow start may still win
        return Round(starts, min(short, max_steps), survivors), Round(0, min(long, max_steps), 1)
    starts_on_data = 0
    if thorough and not model.objective.is_least_squares:
        starts_on_data = max(min(int(_WORK_FOR_TRIALS / _work_in_a_step(model)), starts - 2), 0)
    starts_on_stand_in = starts - starts_on_data
    on_stand_in = (
        Round(starts_on_stand_in, short, _half(starts_on_stand_in), on_stand_in=True),
        Round(0, long, 1, on_stand_in=True),
        Round(0, 2 * TRIAL_STEPS, 1, on_stand_in=True),
    )
    if model.objective.is_least_squares:
        return on_stand_in
    return on_stand_in + _on_the_data(starts_on_data, starts_on_data + 1, max_steps)


def _on_the_data(newcomers: int, competitors: int, max_steps: int) -> tuple[Round, ...]:
    """Return rounds in which all take a few steps, and the best third go on to their end."""
    if competitors == 1:
        return (Round(newcomers, max_steps, 1),)
    trial = Round(newcomers, min(TRIAL_STEPS, max_steps), math.ceil(competitors / 3))
    return trial, Round(0, max_steps, 1)


def _stage_steps(model: NmfModel, on_stand_in: bool) -> int:
    if not on_stand_in:
        return _MOST_STAGE_STEPS
    affordable = _WORK_FOR_A_STAGE / (sum(model.shape) * model.rank**2)
    return int(np.clip(affordable, _LEAST_STAGE_STEPS, _MOST_STAGE_STEPS))


def _half(count: int) -> int:
    return max(count // 2, 1)


def _needs_no_stand_in(model: NmfModel) -> bool:
    assert model.stand_in
    numbers = model.stand_in.u.size + model.stand_in.v.size
    few = min(_FEW_ENTRIES, _ENTRIES_FOR_A_NUMBER * numbers)
    return model.objective.is_least_squares and model.objective.entries_to_visit <= few


def _precision(model: NmfModel, tol: float) -> Precision:
    """Return float32, unless the changes that have to be seen would drown in its rounding."""
    if model.stand_in and model.objective.is_least_squares:
        suffices = _float32_resolves(model, model.loss_of_stand_in, tol)
    else:
        suffices = math.prod(model.shape) > _ENTRIES_FOR_FLOAT32 and tol > _FLOAT32_LOSS
    return np.float32 if suffices else np.float64


def _float32_resolves(model: NmfModel, loss: float, tol: float) -> bool:
    share = loss / model.objective.at_zero
    return (
        tol * share > _FLOAT32_CHANGE if model.objective.is_least_squares else share > _FLOAT32_LOSS
    )
