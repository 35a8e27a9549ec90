"""The singular values of the nonnegative approximation, and the drop that shows the true rank."""

from dataclasses import dataclass

import numpy as np

from nlrm_cli.analysis.approximation import discard_checkpoint, fit
from nlrm_cli.errors import OptionError
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.problem import Problem, open_problem
from nlrm_cli.options.calls import SpectrumOptions
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.settings import Fitting, Settings
from nlrm_cli.rank.drop import rank_at_drop
from nlrm_cli.rank.held_out import validate_problem
from nlrm_cli.result import Factorization, Fit, Result, as_dict, model_of, new_report
from nlrm_cli.result.report_types import SpectrumReport
from nlrm_cli.table import as_table

_DEFAULT_RANK = 60
_SHRUNK_AWAY = 1e-4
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
    report: SpectrumReport


@taking(SpectrumOptions)
def spectrum(options: SpectrumOptions) -> Spectrum:
    """Show how many components a matrix has, and what each carries.

    Parameters
    ----------
    <options>

    Returns
    -------
    Spectrum
        `singular_values`, their `shares`, and the `relative_residuals` of the first 1, 2, ...
        components, whose sum may have negative entries. `suggested_rank` is where the values drop,
        or None if no drop stands out.

    Examples
    --------
    >>> import numpy as np, nlrm
    >>> random = np.random.default_rng(0)
    >>> a = random.random((50, 4)) @ random.random((4, 30)) + 0.01 * random.random((50, 30))
    >>> nlrm.spectrum(a).suggested_rank
    4
    """
    if isinstance(options.a, Result | Factorization):
        return spectrum_of_result(options.a, options)
    values = spectrum_of_matrix(options)
    discard_checkpoint(options, values.report["converged"])
    return values


def spectrum_of_matrix(options: SpectrumOptions) -> Spectrum:
    settings = Settings.of(options, bound=False)
    with open_problem(as_table(options.a), settings) as problem:
        rank = _upper_rank(problem) if options.rank is None else options.rank
        result = fit(problem, rank, settings, options.announce)
        values = spectrum_of_result(result, SpectrumOptions(result))
        if options.cross_validate:
            curve = validate_problem(problem, settings.unlimited(), options.announce)
            values.report["cross_validation"] = curve
    return values


def spectrum_of_result(result: Fit, options: SpectrumOptions) -> Spectrum:
    if not isinstance(result, Result):
        raise OptionError(
            "parts have no singular values; give the matrix, or a result of approximate"
        )
    if options.cross_validate or options.rank not in (None, result.rank):
        option = "--cross-validate" if options.cross_validate else "--rank"
        raise OptionError(f"{option} needs the matrix itself, not a saved result; give the matrix")
    squares = (result.s / (result.s[0] or 1)) ** 2
    shares = squares / (squares.sum() or 1)
    suggested = rank_at_drop(_unshrunk(result), min(result.shape))
    choice = result.report["rank_choice"]
    report = new_report(
        "spectrum",
        **{key: as_dict(result.report)[key] for key in _CARRIED_OVER},
        model=model_of(result).as_report(),
        scaled_singular_values=result.report.get("scaled_singular_values"),
        shares=shares.tolist(),
        suggested_rank=suggested,
        cross_validation=choice if choice and choice["method"] == "cross_validation" else None,
    )
    if idle := options.changed(Fitting):
        report["warnings"] = [
            *report["warnings"],
            f"a result is not solved again, so {', '.join(idle)} had no effect",
        ]
    return Spectrum(result.s, shares, np.array(report["relative_residuals"]), suggested, report)


def _unshrunk(result: Result) -> Array:
    """Return the singular values as they would be with no shrinkage.

    Shrinkage sends the noise's values to zero at uneven rates, which would look like drops.
    """
    model = model_of(result)
    s = np.array(result.report.get("scaled_singular_values") or result.s)
    if not model.shrink:
        return s
    if model.loss == "frobenius" and not model.is_weighted:
        return np.asarray(s + model.shrink)
    return np.where(s > _SHRUNK_AWAY * s[0], s, 0)


def _upper_rank(problem: Problem) -> int:
    m, n = problem.source.shape
    if not problem.matrix.holes:
        return min(m, n, _DEFAULT_RANK)
    # Around holes, a fit with more than a third as many unknowns as observations starts to run
    # wild. A small table has to risk twice that, or it would show too few values to have a drop.
    safe = (m * n - problem.as_read.holes) / (3 * (m + n))
    return int(max(min(safe, _DEFAULT_RANK), min(2 * safe, 8), 1))
