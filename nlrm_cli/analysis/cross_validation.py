"""How well each rank predicts entries that it was not shown."""

from dataclasses import dataclass

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.problem import open_problem
from nlrm_cli.options.calls import CrossValidateOptions
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.settings import Settings
from nlrm_cli.rank.held_out import validate_problem
from nlrm_cli.result.report_types import RankChoice
from nlrm_cli.table import as_table


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """`held_out_residuals[i]` is the relative error of `ranks[i]` on entries hidden from it."""

    rank: int
    ranks: Array
    held_out_residuals: Array
    report: RankChoice


@taking(CrossValidateOptions)
def cross_validate(options: CrossValidateOptions) -> CrossValidation:
    """Find how well each rank predicts held-out entries, as ``approximate(a, "auto")`` does.

    `max_iter` and `time_limit` hold for each trial fit. `method` and `checkpoint` cannot apply,
    and get a warning in the report.

    Parameters
    ----------
    <options>

    Returns
    -------
    CrossValidation
        The chosen `rank`, the `ranks` that were tried and their `held_out_residuals`. Its `report`
        has the standard errors and the reason.

    Examples
    --------
    >>> import numpy as np, nlrm
    >>> random = np.random.default_rng(0)
    >>> counts = random.poisson(random.gamma(1, 3, (80, 3)) @ random.gamma(1, 3, (3, 50)))
    >>> nlrm.cross_validate(counts, loss="kl").rank
    3
    """
    settings = Settings.of(options)
    with open_problem(as_table(options.a), settings) as problem:
        report = validate_problem(problem, settings, options.announce)
    idle = ["method"] if settings.method != "tangent" else []
    if settings.checkpoint:
        idle.append("checkpoint")
    report["warnings"] += problem.warnings
    report["warnings"] += [f"{name} has no effect on cross-validation" for name in idle]
    ranks, residuals = (
        np.array([p[k] for p in report["curve"]]) for k in ("rank", "held_out_residual")
    )
    return CrossValidation(report["rank"], ranks, residuals, report)
