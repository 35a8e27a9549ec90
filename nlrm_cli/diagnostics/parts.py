"""What the report says of the parts."""

import math
from collections.abc import Sequence
from itertools import chain, count

import numpy as np

from nlrm_cli.diagnostics.description import describe_fit, describe_loss, expected_q
from nlrm_cli.diagnostics.groups import narrow_parts
from nlrm_cli.diagnostics.holes import warnings_about_holes
from nlrm_cli.host.clock import StopReason
from nlrm_cli.kernels.arrays import Array, FactorPair, row_dots, row_lengths
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.model.catalogue import Catalogue
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.amounts import inexact_warnings
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.matching import directions
from nlrm_cli.nmf.parts_fit import PartsFit
from nlrm_cli.options.parts import WELL_MATCHED, PartsOptions
from nlrm_cli.result import (
    Factorization,
    amounts_and_profiles,
    new_report,
    parts_of,
    sample_side,
)
from nlrm_cli.result.report_types import Part, PartsReport
from nlrm_cli.result.state import FittedParts, FittedState
from nlrm_cli.storage.residuals import Errors, errors
from nlrm_cli.table.labels import Labels
from nlrm_cli.table.matching import as_one_label, made_unique

_TOP = 10
# Spectra of different materials have cosines of up to about 0.97, so a copy has to be closer.
_COPY = 0.99
_NAMED = 10


def describe_parts(
    problem: Problem,
    options: PartsOptions,
    state: FittedState,
    fit: PartsFit,
    factors: Factors,
    catalogue: Catalogue | None,
) -> PartsReport:
    """Return the report, with no top features and no NLRM fit yet. `factors` are the user's."""
    assert state.parts
    roles = state.parts
    search = fit.search
    x = problem.unscaled(*fit.factors.as_stored(problem.sample_side))
    measured = errors(problem.matrix, *x)
    loss = (
        measured.residual**2 / 2
        if problem.is_unscaled_least_squares
        else fit.model.loss(fit.factors)
    )
    report: PartsReport = new_report(
        "parts",
        **describe_fit(problem, options, state, fit.model.rank, x, measured),
        starts=int(search.starts),
        refits=len(fit.refit_cosines),
        tie_breaker="min_volume" if search.broke_a_tie else None,
        batch=roles.batch_column,
        fractions=roles.fractions,
        loss=describe_loss(problem, loss),
        nlrm={
            "relative_residual": float(problem.relative(measured.residual)),
            "loss": describe_loss(problem, loss),
            "lower_bound": None,
            "lower_bound_method": None,
        },
        parts=_each_part(roles, fit, factors.amounts, catalogue),
        converged=search.stop_reason == StopReason.TOLERANCE,
        stop_reason=search.stop_reason.value,
        iterations=search.steps,
    )
    if roles.fitted_features is not None:
        report["schema_version"] = 3
    report["expected_q"] = expected_q(problem, _unknowns(problem, roles, fit))
    report["seconds"] |= {"solve": 0.0, "bound": 0.0}
    if catalogue:
        _add_cosines(report, problem, x, measured)
    if math.isinf(loss):
        report["warnings"].append(
            "some counts lie where none of their sample's parts reaches, so the KL divergence is "
            "infinite; learn one more part with --rank, or leave those features out"
        )
    report["warnings"] += _warnings(problem, options, roles, fit, x)
    return report


def name_after(fit: Factorization, catalogue: Catalogue) -> None:
    """Give each learned part its best match. Of several with one, the closest is named first."""
    profiles = amounts_and_profiles(fit)[1]
    roles = parts_of(fit)
    is_given = ~np.isnan(catalogue.profiles)
    given = np.nan_to_num(catalogue.profiles)
    lengths = row_lengths(given.T)[:, None] * np.sqrt(is_given.T @ profiles**2)
    cosines = np.minimum(given.T @ profiles / np.maximum(lengths, 1e-300), 1)
    taken = set(fit.names)
    learned = range(len(roles.known), roles.shared)
    for k in sorted(learned, key=lambda k: -cosines[:, k].max()):
        part = fit.report["parts"][k]
        best = int(cosines[:, k].argmax())
        part["match"] = match = catalogue.names[best] or f"profile_{best + 1}"
        part["cosine"] = float(cosines[best, k])
        if cosines[best, k] >= WELL_MATCHED:
            candidates = chain([match], (f"{match}-{number}" for number in count(1)))
            part["name"] = next(name for name in candidates if name not in taken)
            taken.add(part["name"])


def add_top_features(fit: Factorization) -> None:
    side = sample_side(fit)
    scores = fit.scores.T if side else fit.scores
    symbols = fit.model_arrays["symbols"].tolist() if "symbols" in fit.model_arrays else None
    labels = fit.row_labels if side else fit.column_labels
    names = feature_names(labels, symbols, scores.shape[1], "row" if side else "column")
    for part, of_features in zip(fit.report["parts"], scores, strict=True):
        part["top"] = [names[j] for j in top_features(of_features, _TOP)]


def _unknowns(problem: Problem, roles: FittedParts, fit: PartsFit) -> int:
    """Count the model's free parameters, with those of empty lines that were set aside."""
    model = fit.model
    if roles.select in ("each", "pooled"):
        model = model.with_support(fit.factors.amounts > 0)
    set_aside = sum(problem.source.shape) - sum(model.shape)
    return model.free_parameters() + model.rank * set_aside


def _each_part(
    roles: FittedParts, fit: PartsFit, amounts: Array, catalogue: Catalogue | None
) -> list[Part]:
    def name_for(k: int, known: int | None, batch: str | None) -> str:
        if batch is not None:
            return f"batch_{batch}"
        given = catalogue.names[known] if catalogue and known is not None else None
        return given or f"part_{k + 1}"

    names = made_unique([name_for(k, *role) for k, role in enumerate(roles.roles())])
    sizes = amounts.sum(axis=0)
    unit_profiles = directions(fit.model, fit.factors.profiles)
    cosines_with_earlier = np.tril(unit_profiles.T @ unit_profiles, -1)
    was_searched = np.asarray(fit.search.model.free_profiles.any(axis=0))
    parts: list[Part] = []
    for k, (known, batch) in enumerate(roles.roles()):
        is_copy = known is None and batch is None and cosines_with_earlier[k].max() > _COPY
        stability = None
        if fit.refit_cosines and was_searched[k]:
            stability = float(np.mean([cosines[k] for cosines in fit.refit_cosines]))
        parts.append(
            {
                "name": names[k],
                "share": float(sizes[k] / (sizes.sum() or 1)),
                "top": [],
                "stability": stability,
                "copy_of": int(cosines_with_earlier[k].argmax()) + 1 if is_copy else None,
                "known": known,
                "batch": batch,
                "match": None,
                "cosine": None,
                "samples": int(np.count_nonzero(amounts[:, k])),
            }
        )
    return parts


def _warnings(
    problem: Problem, options: PartsOptions, roles: FittedParts, fit: PartsFit, x: FactorPair
) -> list[str]:
    unknowns_in_a_line = fit.model.rank
    if not fit.model.is_unconstrained or roles.fitted_features is not None:
        unknowns_in_a_line = int(np.median(np.count_nonzero(fit.factors.amounts, axis=1)))
    warnings = warnings_about_holes(problem, x, unknowns_in_a_line, None, shrinks=False)
    if problem.table.holds("cells"):
        warnings += narrow_parts(fit.model, fit.factors, range(len(roles.known), roles.shared))
    if roles.has_free_entries and len(fit.refit_cosines) < options.refits:
        warnings.append(
            f"--time-limit left room for {len(fit.refit_cosines)} of the {options.refits} refits, "
            "so stability comes from those alone"
        )
    return warnings + inexact_warnings(fit.inexact)


def _add_cosines(report: PartsReport, problem: Problem, x: FactorPair, measured: Errors) -> None:
    """Add each sample's cosine with its fit, over its observed entries. Samples are stored rows."""
    a = problem.matrix
    u, v = x
    if a.holes:
        fit_squares = a.map_reduce(_observed_squares, (u,), (v,)).stacked[0]
    else:
        fit_squares = row_dots(u, u @ (v.T @ v))
    data_squares = a.line_squares[0]
    overlaps = (data_squares + fit_squares - measured.row_squares) / 2
    cosines = (overlaps / np.maximum(np.sqrt(data_squares * fit_squares), 1e-300)).clip(0, 1)
    cosines = np.where(fit_squares > 0, cosines, 0).round(6)
    poor = np.flatnonzero((cosines < WELL_MATCHED) & (data_squares > 0))
    worst = poor[np.argsort(cosines[poor], kind="stable")[:_NAMED]].tolist()
    labels = problem.table.lines(problem.model.axis == "columns").labels
    report["sample_cosines"] = cosines.tolist()
    report["poorly_explained"] = {
        "samples": len(poor),
        "worst": [
            {"index": i, "label": labels[i] if labels else None, "cosine": float(cosines[i])}
            for i in worst
        ],
    }


def _observed_squares(block: Block, u: Array, v: Array) -> Partial:
    pieces = []
    for rows in block.dense_pieces():
        is_observed = block.tile(rows)[1] > 0
        pieces.append(np.square(u[rows] @ v.T).sum(axis=1, where=is_observed))
    return Partial((np.concatenate(pieces),))


def top_features(scores: Array, count: int) -> list[int]:
    return [j for j in np.argsort(-scores, kind="stable")[:count].tolist() if scores[j] > 0]


def feature_names(
    labels: Labels | None, symbols: Sequence[str] | None, count: int, kind: str
) -> Sequence[str]:
    """Return the names that a reader would know: a gene's symbol rather than its id."""
    if symbols is not None and len(symbols) == count:
        return symbols
    if labels and labels.titles == ("id", "name"):
        return labels.fields[1]
    return as_one_label(labels) if labels else [f"{kind} {j + 1}" for j in range(count)]
