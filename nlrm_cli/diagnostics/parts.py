"""What the report says of the parts."""

from collections.abc import Sequence

import numpy as np

from nlrm_cli.diagnostics.description import describe_fit, describe_loss
from nlrm_cli.diagnostics.holes import warnings_about_holes
from nlrm_cli.kernels.arrays import Array, Factors
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.nmf.refits import directions
from nlrm_cli.options.parts import PartsCall
from nlrm_cli.options.progress import Stopwatch
from nlrm_cli.result import new_report
from nlrm_cli.result.report_types import Part, PartsReport, RankChoice
from nlrm_cli.solver.loop import StopReason
from nlrm_cli.solver.parts import Found
from nlrm_cli.solver.solve import in_data_units
from nlrm_cli.storage.residuals import errors
from nlrm_cli.table.labels import Labels

_TOP = 10
# Spectra of different materials have cosines of up to about 0.97, so a copy has to be closer.
_COPY = 0.99
# Shares under this much of the mean one are noise, whose ratios would otherwise lead the list.
_FAINT = 0.2


def describe_parts(
    problem: Problem,
    asked: PartsCall,
    found: Found,
    mixture: Mixture,
    likenesses: list[Array],
    choice: RankChoice | None,
    seconds: Stopwatch,
) -> PartsReport:
    """`mixture` is the user's."""
    rank, x, low_rank = (
        mixture.profiles.shape[1],
        found.mixture.factors(problem.sample_side),
        found.low_rank,
    )
    unscaled, stability = (
        problem.unscaled(*x),
        np.mean(likenesses, axis=0).tolist() if likenesses else [],
    )
    measured, sizes = errors(problem.matrix, *unscaled), mixture.amounts.sum(axis=0)
    loss = (
        measured.residual**2 / 2 if problem.plain else float(problem.objective.row_losses(*x).sum())
    )
    if choice and stability:
        next(point for point in choice["curve"] if point["rank"] == rank)["stability"] = min(
            stability
        )
    # The parts are themselves a nonnegative matrix of this rank, and may be the better one.
    best, least = (loss, measured.residual), low_rank.lower_bound if low_rank else None
    if low_rank:
        best = min(
            best, (low_rank.answer.loss, in_data_units(problem, low_rank.answer).errors.residual)
        )
    report: PartsReport = new_report(
        "parts",
        **describe_fit(problem, asked, rank, unscaled, measured, 0.0) | {"rank_choice": choice},
        starts=int(found.plan.starts),
        refits=len(likenesses),
        tie_breaker="min_volume" if found.tie_broken else None,
        loss=describe_loss(problem, loss, least),
        nlrm={
            "relative_residual": float(problem.relative(best[1])),
            "loss": describe_loss(problem, best[0], least),
            "lower_bound": float(problem.relative(least))
            if problem.plain and least is not None
            else None,
            "lower_bound_method": low_rank and low_rank.bound_method,
        },
        parts=_each_part(problem, x, mixture.profiles, sizes / (sizes.sum() or 1), stability),
        converged=found.stop_reason == StopReason.TOLERANCE,
        stop_reason=found.stop_reason.value,
        iterations=found.steps,
    )
    solving = (low_rank.solve_seconds, low_rank.bound_seconds) if low_rank else (0.0, 0.0)
    report["seconds"] |= seconds | {
        "solve": solving[0],
        "bound": solving[1],
        "parts": seconds["parts"] - sum(solving),
    }
    report["warnings"] += [
        *(low_rank.warnings if low_rank else ()),
        *warnings_about_holes(problem, unscaled, rank, None),
    ]
    return report


def _each_part(
    problem: Problem, x: Factors, profiles: Array, shares: Array, stability: list[float]
) -> list[Part]:
    """`x` is the solver's factors, and `profiles` are the user's."""
    table, by_rows = problem.table, problem.model.axis == "rows"
    side = problem.sample_side
    unit = directions(problem.objective, x[1 - side], side)
    cosines = np.tril(unit.T @ unit, -1)
    labels = table.column_labels if by_rows else table.row_labels
    names = feature_names(labels, table.symbols, len(profiles), "column" if by_rows else "row")
    scores = distinctiveness(profiles, shares) if table.holds("cells") else profiles
    return [
        {
            "share": float(shares[k]),
            "top": [names[j] for j in top_features(scores[:, k], _TOP)],
            "stability": stability[k] if stability else None,
            "copy_of": int(cosines[k].argmax()) + 1 if cosines[k].max() > _COPY else None,
        }
        for k in range(len(shares))
    ]


def distinctiveness(profiles: Array, shares: Array) -> Array:
    """√p log(p / o), for a feature's share p of a part and its share o of all the other parts.

    The largest genes of every cell type are the same housekeeping ones, and this looks past them.
    """
    if len(shares) == 1:
        return profiles
    others = ((profiles @ shares)[:, None] - profiles * shares) / np.maximum(1 - shares, 1e-12)
    faint = _FAINT / len(profiles)
    return np.asarray(np.sqrt(profiles) * np.log((profiles + faint) / (np.abs(others) + faint)))


def top_features(scores: Array, count: int) -> list[int]:
    return [j for j in np.argsort(-scores, kind="stable")[:count].tolist() if scores[j] > 0]


def feature_names(
    labels: Labels | None, symbols: Sequence[str] | None, count: int, kind: str
) -> Sequence[str]:
    """As a reader would know them: a gene's symbol rather than its id."""
    if symbols is not None and len(symbols) == count:
        return symbols
    if labels and labels.titles == ("id", "name"):
        return labels.fields[1]
    return list(labels) if labels else [f"{kind} {j + 1}" for j in range(count)]
