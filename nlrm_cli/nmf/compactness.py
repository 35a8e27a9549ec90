"""From the best fit to the most compact one that fits about as well.

Where the noise is small, W T⁻ᵀ and H T fit alike for a whole range of T, and a penalty on the
profiles' volume chooses among them. Along that range only the penalty falls, at a pace that goes
with its strength. So it is found by continuation: from the strongest penalty that the parts can
bear, down to the one that is wanted.
"""

import math

from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.nmf.budget import Budget
from nlrm_cli.nmf.descent import descend
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.matching import directions
from nlrm_cli.nmf.model import Compactness, NmfModel
from nlrm_cli.nmf.penalties.min_volume import MinVolume

# The penalty's strength, as a share of the best fit's loss. More costs fit, and less leaves the
# parts where they were.
_STRENGTH_PER_LOSS = 0.2
# The same, where it only has to choose among fits that are all but equal.
_WEAK_STRENGTH_PER_LOSS = 0.06
# As a share of the square of the fit's least singular value. More would flatten that component.
_MOST_STRENGTH = 0.065
# Continuation lowers the strength by this factor at a time. A larger one loses the parts found.
_EASING = 3
_MOST_STAGES = 10
# Profiles that are further apart than this cosine, about 2.5 degrees, are other parts. A smaller
# change is not worth any fit.
_SAME = 0.999


def most_compact(
    model: NmfModel, best: Iterate, first_start: Factors, budget: Budget
) -> tuple[Iterate, MinVolume | None]:
    """Return the fit that `model.compactness` prefers, and the penalty that led to it, if any.

    `best` is the winner of the budget's rounds, and the work goes on where the last of them ran.
    """
    is_required = model.compactness is Compactness.PENALISED
    is_least_squares = model.objective.is_least_squares
    if not (is_required or (model.compactness is Compactness.BREAKS_TIES and is_least_squares)):
        return best, None
    loss = best.value + (model.loss_of_stand_in if budget.ends_on_stand_in else 0)
    weakest = _least_singular_value(model, best.factors)
    # Fits can be tied only where even the weakest component outweighs all the squared error.
    may_be_tied = is_least_squares and model.rank > 1 and 0 < 2 * loss < weakest**2
    if not (is_required or may_be_tied):
        return best, None
    bearable = _MOST_STRENGTH * weakest**2
    strength = (
        min(_STRENGTH_PER_LOSS * loss, bearable) if is_required else _WEAK_STRENGTH_PER_LOSS * loss
    )
    penalty = MinVolume(strength, model.noise.features)
    # Among ties the winner is anywhere in the range, and the first start nearer its compact end.
    starts = [first_start, best.factors] if may_be_tied else [best.factors]
    for start in starts:  # until one beats the winner under the penalty
        compact = _continuation(model, start, budget, penalty, bearable)
        if compact.value < best.value + penalty.value(best.factors.profiles):
            break
    if is_required or _breaks_a_tie(model, compact, best, penalty):
        return compact, penalty
    return best, None


def _least_singular_value(model: NmfModel, factors: Factors) -> float:
    """Return that of the whitened fit, leaving out components that are only rounding error."""
    amounts = model.layout.unpack(factors.amounts)
    values = model.whitened_svd(Factors(amounts, factors.profiles)).s
    return float(values[-1]) if len(values) else 0.0


def _continuation(
    model: NmfModel, start: Factors, budget: Budget, penalty: MinVolume, bearable: float
) -> Iterate:
    headroom = max(bearable / penalty.strength, 1) if penalty.strength else 1
    stages = min(int(math.log(headroom, _EASING)), _MOST_STAGES)
    fit = Iterate(start)
    for stage in range(stages, -1, -1):
        penalised = model.penalised(penalty.scaled(_EASING**stage))
        fit = descend(
            penalised, fit.factors, budget.finer(), budget.stage_steps, budget.ends_on_stand_in
        )
    return fit


def _breaks_a_tie(model: NmfModel, compact: Iterate, best: Iterate, penalty: MinVolume) -> bool:
    """Say whether these are other parts, more compact, that cost less fit than the strength."""
    ours, theirs = compact.factors.profiles, best.factors.profiles
    cosines = directions(model, ours).T @ directions(model, theirs)
    are_other_parts = bool(cosines.max(axis=0).min() < _SAME)
    is_more_compact = penalty.value(ours) < penalty.value(theirs)
    added_loss = compact.value - penalty.value(ours) - best.value
    return are_other_parts and is_more_compact and added_loss < penalty.strength
