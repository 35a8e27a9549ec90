"""One descent from one start, on the data or on the matrix of low rank that stands in for it."""

from nlrm_cli.nmf.alternation import Iterate, alternate
from nlrm_cli.nmf.budget import Budget
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.nmf.updates.hals import Hals, LowRankHals
from nlrm_cli.nmf.updates.newton import Newton


def descend(
    model: NmfModel, start: Factors, budget: Budget, steps: int, on_low_rank: bool = False
) -> Iterate:
    """Return the best factors after at most so many steps.

    On the matrix of low rank a step costs O((m + n) r²), and the value is the whitened squared
    error from that matrix, whatever the model's loss.
    """

    def stop(iterate: Iterate) -> bool:
        is_given_up = not on_low_rank and budget.watch(iterate)
        return is_given_up or iterate.steps >= steps or budget.clock.out_of_time()

    if not on_low_rank:
        method = Hals if model.objective.is_least_squares else Newton
        # The tolerance is on the residual, and the same share of its square is stricter.
        return alternate(method(model, budget.precision), start, budget.tol / 2, stop)
    whitened = start.over(model.whitening)
    best = alternate(LowRankHals(model, budget.precision), whitened, budget.tol, stop)
    return best._replace(factors=best.factors.times(model.whitening))
