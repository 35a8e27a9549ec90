"""What the report says of the parts."""

import math
from collections.abc import Sequence
from itertools import count

import numpy as np

from nlrm_cli.diagnostics.description import describe_fit, describe_loss, expected_q
from nlrm_cli.diagnostics.groups import narrow_parts
from nlrm_cli.diagnostics.holes import warnings_about_holes
from nlrm_cli.host.clock import StopReason
from nlrm_cli.kernels.arrays import Array, FactorPair, row_dots, row_lengths
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.model.catalogue import Catalogue
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.nmf.refits import directions
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.result import Factorization, model_of, new_report, usual_fractions
from nlrm_cli.result.report_types import Part, PartsReport
from nlrm_cli.solver.bound.certificate import bound_method
from nlrm_cli.solver.mixing.stages import Knowledge, Mixed, is_guided
from nlrm_cli.solver.solve import in_data_units
from nlrm_cli.storage.residuals import Errors, errors
from nlrm_cli.table.labels import Labels
from nlrm_cli.table.matching import as_one_label, made_unique

_TOP = 10
# Spectra of different materials have cosines of up to about 0.97, so a copy has to be closer.
_COPY = 0.99


# Under this cosine with its fit, a sample is explained badly. Under it, a match does not name a
# part.
WELL_EXPLAINED = NAMING = 0.9
_NAMED = 10


def describe_parts(
    problem: Problem, options: PartsOptions, knowledge: Knowledge, mixed: Mixed, mixture: Mixture
) -> PartsReport:
    """`mixture` is the user's. The parts' top features are left to `add_top_features`."""
    rank, x, found = (
        mixture.profiles.shape[1],
        mixed.mixture.factors(problem.sample_side),
        mixed.found,
    )
    unscaled, low_rank, parts = (
        problem.unscaled(*x),
        found.low_rank,
        _each_part(problem, knowledge, mixed, mixture),
    )
    measured, choice = errors(problem.matrix, *unscaled), mixed.choice
    loss, unreached = _loss(problem, x, measured)
    if choice and mixed.likenesses:
        for point in (point for point in choice["curve"] if point["rank"] == choice["rank"]):
            point["stability"] = float(np.mean(mixed.likenesses, axis=0).min())
    # The parts are themselves a nonnegative matrix of this rank, and may be the better one.
    best, least = (loss, measured.residual), found.bound
    if low_rank:
        best = min(
            best, (low_rank.answer.loss, in_data_units(problem, low_rank.answer).errors.residual)
        )
    batch = (
        options.batch
        if isinstance(options.batch, str)
        else getattr(options.batch, "path", "labels")
    )
    report: PartsReport = new_report(
        "parts",
        **describe_fit(problem, options, rank, unscaled, measured, 0.0) | {"rank_choice": choice},
        starts=int(found.plan.starts),
        refits=len(mixed.likenesses),
        tie_breaker="min_volume" if found.tie_broken else None,
        batch=batch if knowledge.batches else None,
        fractions=options.fractions or usual_fractions(problem.table.form),
        loss=describe_loss(problem, loss, least),
        nlrm={
            "relative_residual": float(problem.relative(best[1])),
            "loss": describe_loss(problem, best[0], least),
            "lower_bound": float(problem.relative(least))
            if problem.is_unscaled_least_squares and least is not None
            else None,
            "lower_bound_method": None
            if least is None
            else bound_method(problem.objective.a, rank),
        },
        parts=parts,
        converged=found.stop_reason == StopReason.TOLERANCE,
        stop_reason=found.stop_reason.value,
        iterations=found.steps,
    )
    if "fitted_features" in mixed.arrays:
        report["schema_version"] = 3
    if knowledge.catalogue:
        _add_cosines(report, problem, unscaled, measured)
        unknowns = np.count_nonzero(mixture.amounts) if options.select else mixture.amounts.size
        unknowns += np.isnan(knowledge.catalogue.profiles[:, mixed.known]).sum() + (
            rank - len(mixed.known)
        ) * len(mixture.profiles)
        report["expected_q"] = expected_q(problem, int(unknowns))
    solving, seconds = (
        (low_rank.solve_seconds, low_rank.bound_seconds) if low_rank else (0.0, 0.0),
        mixed.seconds,
    )
    report["seconds"] |= seconds | {
        "solve": solving[0],
        "bound": solving[1],
        "parts": seconds["parts"] - sum(solving),
    }
    needed = (
        int(np.median(np.count_nonzero(mixture.amounts, axis=1)))
        if is_guided(options, knowledge)
        else rank
    )
    report["warnings"] += [
        *(low_rank.warnings if low_rank else ()),
        *unreached,
        *warnings_about_holes(problem, unscaled, needed, None, shrinks=False),
    ]
    learned = [k for k, part in enumerate(parts) if part["known"] is None and part["batch"] is None]
    report["warnings"] += (
        narrow_parts(problem.objective, mixed.mixture, problem.sample_side, learned)
        if problem.table.holds("cells")
        else []
    )
    return report


def name_after(report: PartsReport, profiles: Array, catalogue: Catalogue) -> None:
    """Give each learned part its best match. Of several with one match, the closest takes its
    name."""
    held, given = ~np.isnan(catalogue.profiles), np.nan_to_num(catalogue.profiles)
    lengths = row_lengths(given.T)[:, None] * np.sqrt(held.T @ profiles**2)
    cosines, taken = (
        np.minimum(given.T @ profiles / np.maximum(lengths, 1e-300), 1),
        {part["name"] for part in report["parts"]},
    )
    for k in np.argsort(-cosines.max(axis=0)).tolist():
        if (part := report["parts"][k])["known"] is None and part["batch"] is None:
            best = int(cosines[:, k].argmax())
            part["match"], part["cosine"] = (
                (match := catalogue.names[best] or f"profile_{best + 1}"),
                float(cosines[best, k]),
            )
            if cosines[best, k] >= NAMING:
                part["name"] = next(
                    name for n in count() if (name := f"{match}-{n}" if n else match) not in taken
                )
                taken.add(part["name"])


def add_top_features(fit: Factorization) -> None:
    by_rows = model_of(fit)["axis"] == "rows"
    scores, symbols = fit.scores if by_rows else fit.scores.T, fit.model_arrays.get("symbols")
    labels = fit.column_labels if by_rows else fit.row_labels
    names = feature_names(
        labels,
        None if symbols is None else symbols.tolist(),
        scores.shape[1],
        "column" if by_rows else "row",
    )
    for part, own in zip(fit.report["parts"], scores, strict=True):
        part["top"] = [names[j] for j in top_features(own, _TOP)]


def _each_part(
    problem: Problem, knowledge: Knowledge, mixed: Mixed, mixture: Mixture
) -> list[Part]:
    (catalogue, batches), sizes = knowledge, mixture.amounts.sum(axis=0)
    unit = directions(problem.objective, mixed.mixture.profiles, problem.sample_side)
    own = batches.names if batches else ()
    known = [*mixed.known, *[None] * (len(sizes) - len(mixed.known))]
    batch = [*[None] * (len(sizes) - len(own)), *own]
    given = [
        f"batch_{b}"
        if b is not None
        else catalogue.names[j]
        if catalogue and j is not None
        else None
        for j, b in zip(known, batch, strict=True)
    ]
    names = made_unique([name or f"part_{k}" for k, name in enumerate(given, start=1)])
    learned = np.array([j is None and b is None for j, b in zip(known, batch, strict=True)])
    cosines = np.tril(unit.T @ unit, -1) * learned[:, None]
    stability, counts = (
        np.mean(mixed.likenesses, axis=0) if mixed.likenesses else None,
        np.count_nonzero(mixture.amounts, axis=0),
    )
    return [
        {
            "name": names[k],
            "share": float(sizes[k] / (sizes.sum() or 1)),
            "top": [],
            "stability": float(stability[k]) if stability is not None and mixed.moved[k] else None,
            "copy_of": int(cosines[k].argmax()) + 1 if cosines[k].max() > _COPY else None,
            "known": known[k],
            "batch": batch[k],
            "match": None,
            "cosine": None,
            "samples": int(counts[k]),
        }
        for k in range(len(sizes))
    ]


def _loss(problem: Problem, x: FactorPair, measured: Errors) -> tuple[float, list[str]]:
    if problem.is_unscaled_least_squares:
        return measured.residual**2 / 2, []
    loss = problem.objective.total_loss(*x)
    unreached = (
        "some counts lie where none of their sample's parts reaches, so the KL divergence is "
        "infinite; learn one more part with --rank, or leave those features out"
    )
    return loss, [unreached] * math.isinf(loss)


def _add_cosines(report: PartsReport, problem: Problem, x: FactorPair, measured: Errors) -> None:
    """Of each sample with its fit, over its observed entries. The samples are the stored rows."""
    a, (u, v) = problem.matrix, x
    fitted = (
        a.map_reduce(_observed_squares, (u,), (v,)).stacked[0]
        if a.holes
        else row_dots(u, u @ (v.T @ v))
    )
    own = a.line_squares[0]
    cosines = (
        (own + fitted - measured.row_squares) / np.maximum(2 * np.sqrt(own * fitted), 1e-300)
    ).clip(0, 1)
    cosines = np.where(fitted > 0, cosines, 0).round(6)
    poor, labels = (
        np.flatnonzero((cosines < WELL_EXPLAINED) & (own > 0)),
        problem.table.lines(problem.model.axis == "columns").labels,
    )
    worst = poor[np.argsort(cosines[poor], kind="stable")[:_NAMED]].tolist()
    report["sample_cosines"] = cosines.tolist()
    report["poorly_explained"] = {
        "samples": len(poor),
        "worst": [
            {"index": i, "label": labels[i] if labels else None, "cosine": float(cosines[i])}
            for i in worst
        ],
    }


def _observed_squares(block: Block, u: Array, v: Array) -> Partial:
    squares = (
        ((u[rows] @ v.T) ** 2 * (block.tile(rows)[1] > 0)).sum(axis=1)
        for rows in block.dense_pieces()
    )
    return Partial((np.concatenate(list(squares)),))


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
    return as_one_label(labels) if labels else [f"{kind} {j + 1}" for j in range(count)]
