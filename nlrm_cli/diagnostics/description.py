"""What every report says about the input, the model and the fit."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from nlrm_cli.diagnostics.poorly_fitted import poorly_fitted
from nlrm_cli.errors import OptionError, check_whole
from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.model.entries import outside_the_scene
from nlrm_cli.model.problem import Problem
from nlrm_cli.options.settings import Settings
from nlrm_cli.result import Report
from nlrm_cli.result.state import FittedModel, FittedParts, FittedState
from nlrm_cli.storage.residuals import Errors
from nlrm_cli.table import Table


def describe_reading(table: Table) -> Report:
    facts: Report = {"path": table.path, "format": table.format, "transposed": table.transposed}
    numbered = [side for side, yes in zip(("rows", "columns"), table.numbered, strict=True) if yes]
    optional = {"form": table.form, "samples": table.samples, "numbered": numbered}
    return facts | table.assumed | {key: value for key, value in optional.items() if value}


def describe_input(problem: Problem, settings: Settings) -> Report:
    survey = problem.as_read
    rows, columns = problem.oriented(survey.rows.nonzeros, survey.columns.nonzeros)
    facts = describe_reading(problem.table) | {
        "shape": list(problem.source.shape),
        "sparse": problem.source.sparse,
        "storage": problem.storage,
        "negative_entries": survey.negative.count,
        "negative": settings.negative,
        "missing_entries": survey.missing.count,
        "missing": settings.missing,
        "empty_rows": int((rows == 0).sum()),
        "empty_columns": int((columns == 0).sum()),
    }
    for key, lines in outside_the_scene(problem.table, survey, problem.flipped).items():
        facts[key] = len(lines)
    if problem.looks_logged:
        facts["looks_logged"] = True
    return facts


def fitted_model(problem: Problem, shrink: float) -> FittedModel:
    """Return the model as it was used. `shrink` is in the objective's units."""
    as_given = FittedModel(**problem.model.reported("model"))
    return replace(
        as_given, normalize=problem.model.normalizes, shrink=shrink * problem.shrink_unit
    )


def fitted_state(problem: Problem, shrink: float, parts: FittedParts | None = None) -> FittedState:
    model = fitted_model(problem, shrink)
    learned = problem.learned
    scales = (learned["row_scales"], learned["column_scales"]) if "row_scales" in learned else None
    return FittedState(model, model.axis or problem.table.samples, scales, parts)


def describe_loss(problem: Problem, value: float, least_residual: float | None = None) -> Report:
    """Return the report's `loss`.

    `least_residual` is a lower bound on the residual of the objective's own matrix.
    """
    return {
        "name": problem.model.loss,
        "value": problem.reported_loss(value),
        "lower_bound": None
        if least_residual is None
        else problem.reported_loss(least_residual**2 / 2),
    }


def expected_q(problem: Problem, unknowns: int) -> float | None:
    """Return the observed entries less the unknowns, as in the US EPA's guide to PMF 5.0."""
    freedom = math.prod(problem.source.shape) - problem.as_read.holes - unknowns
    return float(freedom) if problem.model.uncertainty is not None and freedom > 0 else None


def describe_fit(
    problem: Problem,
    settings: Settings,
    state: FittedState,
    rank: int,
    x: FactorPair,
    errors: Errors,
) -> Report:
    """Return the keys that both kinds of fit have. `x` and its `errors` are of `problem.matrix`."""
    return {
        "rank": rank,
        "expected_q": expected_q(problem, rank * sum(problem.source.shape)),
        "input": describe_input(problem, settings),
        "model": state.model.as_report(),
        "rank_choice": None,
        **settings.reported("run"),
        "relative_residual": float(problem.relative(errors.residual)),
        "residual": float(problem.in_units(errors.residual)),
        "residual_over": "observed entries" if problem.as_read.holes else "all entries",
        "poorly_fitted": poorly_fitted(problem, x, errors),
        "seconds": {
            "read": problem.table.read_seconds + problem.survey_seconds,
            "rank_choice": 0.0,
        },
        "warnings": list(problem.warnings),
    }


def model_arrays(problem: Problem) -> dict[str, Array]:
    """Return what a result has to keep beside its factors, and is too long for its report."""
    arrays = dict(problem.learned)
    arrays |= outside_the_scene(problem.table, problem.as_read, problem.flipped)
    aliases = {"symbols": problem.table.symbols, "ids": problem.table.ids}
    return arrays | {key: np.array(names) for key, names in aliases.items() if names}


def check_rank(rank: Any, problem: Problem) -> int:
    check_whole("--rank", rank, least=1)
    m, n = problem.source.shape
    if rank > min(m, n):
        raise OptionError(
            f"{problem.table.name}: --rank {rank} is above the smaller side of this {m:,} x {n:,} "
            f"matrix; choose from 1 to {min(m, n):,}"
            + "".join(f". But {doubt}" for doubt in problem.table.warnings if "--pivot" in doubt)
        )
    return int(rank)
