"""The least rank that fits as well as asked."""

from dataclasses import replace

import numpy as np

from nlrm_cli.errors import OptionError
from nlrm_cli.model.problem import Problem
from nlrm_cli.options.progress import OnProgress, Progress
from nlrm_cli.options.settings import Settings
from nlrm_cli.result.report_types import RankChoice
from nlrm_cli.solver.solve import in_data_units, solve
from nlrm_cli.storage.residuals import errors
from nlrm_cli.storage.svd import truncated_svd

_FIRST_SVD_RANK = 16


def least_rank_within(
    problem: Problem, target: float, settings: Settings, progress: OnProgress
) -> RankChoice:
    """Gallop up from the SVD's least rank, which no nonnegative fit can undercut, then bisect."""
    a = problem.matrix
    most = max(min(problem.matrix.shape), 1)
    tried: dict[int, float] = {}
    # A trial that a limit cut short would rule out a rank that fits.
    settings = replace(settings.unlimited(), bound=False)

    def fits(rank: int) -> bool:
        def announce(moment: Progress) -> None:
            progress(replace(moment, stage=f"trying rank {rank}"))

        answer = solve(problem.objective, rank, settings, announce, problem.shrink(settings)).answer
        tried[rank] = float(problem.relative(in_data_units(problem, answer).errors.residual))
        return tried[rank] <= target

    low = 0 if a.holes or not a.norm else _least_svd_rank(problem, target, settings) - 1
    high = low + 1
    stride = 1
    while not fits(high):
        if high == most:
            raise OptionError(
                f"{problem.table.name}: even rank {most} leaves a relative residual of "
                f"{tried[most]:.3g}; raise --target-residual"
            )
        low = high
        high = min(high + stride, most)
        stride = 2 * stride
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if fits(middle) else (middle, high)
    return {
        "method": "target_residual",
        "rank": high,
        "reason": f"the least rank with a relative residual of at most {target:g}",
        "target_residual": float(target),
        "curve": [{"rank": rank, "relative_residual": tried[rank]} for rank in sorted(tried)],
    }


def _least_svd_rank(problem: Problem, target: float, settings: Settings) -> int:
    a = problem.matrix
    most = min(problem.matrix.shape)
    rank = _FIRST_SVD_RANK
    while True:
        start = truncated_svd(a, min(rank, most), settings.tol, settings.seed)
        # The start may be a little off the true SVD, and must not rule out a rank that fits.
        within = errors(a, start.u, start.v).leading <= target * a.norm * (1 + 10 * settings.tol)
        if within.any() or rank >= most:
            return int(np.argmax(within)) + 1 if within.any() else len(within)
        rank *= 2
