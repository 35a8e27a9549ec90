"""One descent from one start, on the data or on its stand-in."""

from nlrm_cli.nmf.alternation import Iterate, alternate
from nlrm_cli.nmf.budget import Budget
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.nmf.updates.hals import Hals, StandInHals
from nlrm_cli.nmf.updates.newton import Newton


def descend(
    model: NmfModel, start: Factors, budget: Budget, steps: int, on_stand_in: bool = False
) -> Iterate:
    """Return the best factors after at most so many steps.

    On the stand-in a step costs O((m + n) r²), and the value is the whitened squared
    error from that matrix, whatever the model's loss.
    """

    def stop(iterate: Iterate) -> bool:
        is_given_up = not on_stand_in and budget.watch(iterate)
        return is_given_up or iterate.steps >= steps or budget.clock.out_of_time()

    if not on_stand_in:
        method = Hals if model.objective.is_least_squares else Newton
        # The data has the last word, so its descent goes on to half the tolerance.
        return alternate(method(model, budget.precision), start, budget.tol / 2, stop)
    whitened = start.over(model.whitening)
    best = alternate(StandInHals(model, budget.precision), whitened, budget.tol, stop)
    return best._replace(factors=best.factors.times(model.whitening))
