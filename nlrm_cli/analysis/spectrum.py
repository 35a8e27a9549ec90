"""The singular values of the nonnegative approximation, and the drop that shows the true rank."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from nlrm_cli.analysis.approximation import discard_checkpoint, fit
from nlrm_cli.analysis.cross_validation import validate_problem
from nlrm_cli.arrays import Array
from nlrm_cli.errors import OptionError
from nlrm_cli.matrix.problem import Problem, open_problem
from nlrm_cli.progress import OnProgress, ignore_progress
from nlrm_cli.result import Report, Result, new_report
from nlrm_cli.settings import Options, Settings
from nlrm_cli.table import as_table

_DEFAULT_RANK = 60
# Noise has singular values that lie close together. A drop marks the rank when it is at least this
# ratio, and on a logarithmic scale twice what the next few values fall together.
_LEAST_DROP = 1.5
_FLOOR_LENGTH = 5
# The first value of nonnegative data always towers, so the floor after it has to be level outright.
_LEVEL_FLOOR = 1.3
# With too few values after it to show a floor, or among the last values of all, which scatter.
_DROP_WITHOUT_FLOOR, _DROP_AT_THE_END = 4, 1000
_CARRIED_OVER = (
    "input",
    "rank",
    "method",
    "tol",
    "seed",
    "singular_values",
    "relative_residuals",
    "residual_over",
    "converged",
    "stop_reason",
    "iterations",
    "seconds",
    "warnings",
)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Entry j - 1 of each array is about component j. `shares` are of ‖X‖², and add up to 1."""

    singular_values: Array
    shares: Array
    relative_residuals: Array
    suggested_rank: int | None
    report: Report


def spectrum(
    a: Any,
    rank: int | None = None,
    *,
    cross_validate: bool = False,
    progress: OnProgress | None = None,
    **options: Unpack[Options],
) -> Spectrum:
    """The spectrum of a matrix up to `rank`, or of a `Result`, which needs no solving.

    `suggested_rank` is None where no drop stands out. The sum of the first j components, whose
    residual is `relative_residuals[j - 1]`, may have negative entries.
    """
    settings = Settings.of(options)
    if isinstance(a, Result):
        return spectrum_of_result(a, rank, cross_validate)
    with open_problem(as_table(a), settings) as problem:
        found = spectrum_of_problem(
            problem, rank, cross_validate, settings, progress or ignore_progress
        )
    discard_checkpoint(settings, found.report["converged"])
    return found


def spectrum_of_problem(
    problem: Problem,
    rank: int | None,
    cross_validate: bool,
    settings: Settings,
    progress: OnProgress,
) -> Spectrum:
    result = fit(problem, _upper_rank(problem) if rank is None else rank, settings, progress, False)
    found = spectrum_of_result(result)
    if cross_validate:
        found.report["cross_validation"] = validate_problem(problem, settings, progress).report
    return found


def spectrum_of_result(
    result: Result, rank: int | None = None, cross_validate: bool = False
) -> Spectrum:
    if cross_validate or rank not in (None, result.rank):
        option = "--cross-validate" if cross_validate else "--rank"
        raise OptionError(f"{option} needs the matrix itself, not a saved result; give the matrix")
    squares = (result.s / (result.s[0] or 1)) ** 2
    shares = squares / (squares.sum() or 1)
    suggested = find_drop(result.s, min(result.shape))
    choice = result.report["rank_choice"]
    report = new_report(
        "spectrum",
        **{key: result.report[key] for key in _CARRIED_OVER},
        shares=shares.tolist(),
        suggested_rank=suggested,
        cross_validation=choice if choice and choice["method"] == "cross_validation" else None,
    )
    return Spectrum(result.s, shares, np.array(report["relative_residuals"]), suggested, report)


def find_drop(s: Array, full_rank: int) -> int | None:
    """The last j after which the values drop onto a floor."""
    real = int((s > 1e-12 * s[0]).sum())
    if real < len(s):
        return real or None
    logs = np.log(s)
    for j in range(len(s) - 1, 0, -1):
        drop, floor = logs[j - 1] - logs[j], logs[j : j + _FLOOR_LENGTH + 1]
        fall, least = floor[0] - floor[-1], _LEAST_DROP
        if len(floor) < 3:
            least = _DROP_AT_THE_END if j == 1 or j >= full_rank - 2 else _DROP_WITHOUT_FLOOR
        elif j == 1 and fall > np.log(_LEVEL_FLOOR):
            least = _DROP_AT_THE_END
        if drop >= max(np.log(least), 2 * fall):
            return j
    return None


def _upper_rank(problem: Problem) -> int:
    m, n = problem.source.shape
    if not problem.matrix.holes:
        return min(m, n, _DEFAULT_RANK)
    # Around holes, a fit with more than a third as many unknowns as observations starts to run
    # wild. A small table has to risk twice that, or it would show too few values to have a drop.
    safe = (m * n - problem.survey.missing.count) / (3 * (m + n))
    return int(max(min(safe, _DEFAULT_RANK), min(2 * safe, 8), 1))
