"""What a search for an NMF is asked for, and every tuned constant of that search."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.kernels.arrays import Precision, oriented
from nlrm_cli.kernels.factors import Svd
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.rules import PLAIN, BothRules, Penalty, Rules

# Many starts are tried where a step takes under so many multiplications, and they cost next to
# nothing. With the usual few, small tables end in a poor minimum now and then.
_USUAL_STARTS, _MANY_STARTS, _WORK_FOR_MANY = 5, 40, 4e6
# Steps that tell the starts apart. After fewer, the quickest wins, not the best. Half of the starts
# are dropped a third of the way, except on a small table.
TRIAL_STEPS = 30
# A itself stands in for X where it is small, and has at most this many entries for each of X's.
# With more, the trials take longer than the fit.
FEW_ENTRIES, ENTRIES_FOR_EACH = 2e6, 5
# The purest samples make the most readable parts, so another start has to fit better by this
# share of the loss, beyond what is merely slower convergence.
CLEARLY_BETTER = 1e-5
# Under any loss but the plain one, X says little of which start will end best. So as many are
# tried on A as take this many multiplications in a step, and the best third are finished.
WORK_FOR_TRIALS = 5e8
# Where a step takes under so many multiplications, the winner goes on for a while under this share
# of the tolerance, which carries it over a plateau.
WORK_FOR_MORE, FINER = 3e7, 0.01
# Under KL, no entry of a start is below this share of the rank-one estimate. From less, it grows
# back too slowly.
LEAST_SHARE = 0.02
# A refit has so many starts and this tolerance, which are enough to tell a part from its rivals.
_REFIT_STARTS, _REFIT_TOL = 2, 1e-3
# It takes as many steps on A as cost this many multiplications, up to a limit. With fewer, it stays
# near its start on the SVD, which differs a little from the true optimum unless the loss is plain.
_WORK_FOR_A_REFIT, _MOST_REFIT_STEPS = 1e9, 100


@dataclass(frozen=True)
class Plan:
    rank: int
    sample_side: int
    starts: int
    seed: int
    tol: float
    max_steps: int
    amounts: Rules = PLAIN[0]
    profiles: Rules = PLAIN[1]
    thorough: bool = True  # whether starts are also tried on A itself, and plateaus crossed
    readable: bool = False  # whether, of fits that are all but equal, the most compact is wanted

    @property
    def rules(self) -> BothRules:
        return oriented(self.sample_side, self.amounts, self.profiles)

    def penalised(self, penalty: Penalty | None) -> "Plan":
        return replace(self, profiles=replace(self.profiles, penalty=penalty))

    def for_refits(self, objective: Objective) -> "Plan":
        affordable = _WORK_FOR_A_REFIT / work_in_a_step(objective, self.rank)
        steps = 0 if objective.is_least_squares else int(np.clip(affordable, 1, _MOST_REFIT_STEPS))
        return replace(
            self,
            starts=_REFIT_STARTS,
            tol=max(self.tol, _REFIT_TOL),
            max_steps=steps,
            thorough=False,
        )


def usual_starts(objective: Objective, rank: int, held: bool = False) -> int:
    cheap = (
        objective.is_least_squares
        and not held
        and work_in_a_step(objective, rank) <= _WORK_FOR_MANY
    )
    return _MANY_STARTS if cheap else _USUAL_STARTS


def threads_for_refits(objective: Objective, rank: int) -> int:
    """Threads with little to do only queue for the interpreter."""
    return objective.a.threads if work_in_a_step(objective, rank) > _WORK_FOR_MANY else 1


def work_in_a_step(objective: Objective, rank: int) -> int:
    a = objective.a
    entries = a.nonzeros if a.sparse and objective.loss.at_zero else math.prod(a.shape)
    return entries * max(rank, 10) ** 2


def precision_for(objective: Objective, x: Svd, tol: float) -> Precision:
    """float32, unless the changes that have to be seen would drown in its rounding."""
    a = objective.a
    unexplained = 1 - float(x.s @ x.s) / a.norm**2 if objective.is_least_squares else 0.0
    large = math.prod(a.shape) > 1e6 and not objective.is_least_squares
    return np.float32 if tol * unexplained > 3e-7 or (large and tol > 1e-6) else np.float64
