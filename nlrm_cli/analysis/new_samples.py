"""New samples, laid over a result's features and put through its model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.diagnostics.description import describe_input
from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.model.batches import FILE, annotations_of, batches_for
from nlrm_cli.model.joining import input_named
from nlrm_cli.model.problem import Problem, open_problem
from nlrm_cli.model.steps.normalize import SHARES
from nlrm_cli.model.weights import weights_for
from nlrm_cli.options.calls import TransformOptions
from nlrm_cli.options.model import Axis
from nlrm_cli.options.settings import Settings
from nlrm_cli.result import (
    Fit,
    Report,
    Result,
    as_dict,
    factors_of,
    lines_of,
    model_of,
    no_data_lines,
)
from nlrm_cli.solver.coordinates import Components
from nlrm_cli.storage.rows import by_rows
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.storage.sources.selected import selected
from nlrm_cli.table import Table, as_table
from nlrm_cli.table.groups import Groups
from nlrm_cli.table.labels import Labels
from nlrm_cli.table.matching import Match, checked_match, match_lines
from nlrm_cli.table.scene import has_scene


class NewSamples(NamedTuple):
    problem: Problem  # whose rows are the samples, with the result's features
    components: Components
    axis: Axis
    match: Match
    by_label: bool
    described: Report  # the report's `input`
    batches: Groups | None


@contextmanager
def opened_samples(options: TransformOptions, shares: Array | None = None) -> Iterator[NewSamples]:
    result, table, stored = options.result, as_table(options.new), model_of(options.result)
    _check_image_size(result, table)
    table = replace(table, data=as_source(table.data, table.name))
    own, axis = _axes(result, table, options.axis)
    settings, features, side = _following(stored, options), int(own == "rows"), int(axis == "rows")
    by_label, described = match_lines(lines_of(result, features), table.lines(side)), None
    way_out = "Use --missing fit to fit without them, or --missing zero"
    match = checked_match(
        by_label,
        table,
        side,
        result.shape[features],
        "the result",
        options.missing != "error",
        way_out,
    )
    if not match.in_order:  # so that a fault is named by its place in the user's own table
        with open_problem(table, replace(settings, axis=axis)) as whole:
            described = describe_input(whole, settings)
    if has_scene(table.form):  # bands that the fit left out stay out
        match = match._replace(
            positions=np.where(
                np.isin(np.arange(len(match.positions)), no_data_lines(result)[features]),
                -1,
                match.positions,
            )
        )
    samples, settings = _as_rows(lines_of(result, features).labels, table, axis, match, settings)
    components, learned = _components(result, own, stored), {}
    if components.scales is not None:
        learned = {"row_scales": np.ones(samples.shape[0]), "column_scales": components.scales}
    learned |= {} if shares is None else {SHARES: shares}
    with open_problem(samples, settings, learned, sample_rows=True) as problem:
        described = described or describe_input(
            replace(problem, table=table), settings
        ) | _own_shape(problem, axis)
        yield NewSamples(
            problem,
            components,
            axis,
            match,
            bool(by_label),
            described,
            _batches(options, table, axis),
        )


def _axes(result: Fit, table: Table, stated_axis: Axis | None) -> tuple[Axis, Axis]:
    """Which lines of the result the new samples are like, and which way they lie in their table."""
    model, stated = model_of(result), as_dict(result.report)["input"].get("samples")
    # Under a plain model the other side of the data may be new too, such as more genes.
    either = isinstance(result, Result) and not model["normalize"]
    own: Axis = model["axis"] or stated or table.samples or "rows"
    if stated_axis and either and _fits(result, stated_axis, table, stated_axis):
        return stated_axis, stated_axis
    axis = stated_axis or (table.samples if model["axis"] or stated else None) or own
    if either and not stated_axis and not model["axis"] and _more_features(result, table):
        return "rows", "rows"
    if (
        either
        and not (stated_axis or _fits(result, own, table, axis))
        and _fits(result, _other(own), table, _other(own))
    ):
        return _other(own), _other(own)
    if _fits(result, own, table, axis) or not _fits(result, own, table, _other(axis)):
        return own, axis
    if stated_axis:
        raise OptionError(
            f"{table.name}: its {stated_axis} are the result's features, not new samples; use "
            f"--axis {_other(stated_axis)}"
        )
    return own, _other(axis)


def _more_features(result: Fit, table: Table) -> bool:
    """Where a format has its samples as columns, and they are the fit's own, its rows are new."""
    same = set(table.column_labels or ()) == set(result.column_labels or ())
    return table.samples == "columns" and not table.images and not table.holds("cube") and same


def _other(axis: Axis) -> Axis:
    return "columns" if axis == "rows" else "rows"


def _fits(result: Fit, own: Axis, table: Table, axis: Axis) -> bool:
    """Whether the table has the result's features, if their samples lie these ways."""
    match = match_lines(lines_of(result, own == "rows"), table.lines(axis == "rows"))
    return (
        bool(match.found) if match else table.shape[axis == "rows"] == result.shape[own == "rows"]
    )


def _following(stored: dict[str, Any], options: TransformOptions) -> Settings:
    for option in "uncertainty", "weights":
        if stored[option] and not options.weighted:
            raise OptionError(
                f"the result was fitted with --{option}, so the new samples need theirs; "
                f"give --{option}"
            )
    kept = {key: stored[key] for key in ("loss", "normalize_to", "log1p")}
    return Settings.of(options, **kept, axis="rows")


def _check_image_size(result: Fit, table: Table) -> None:
    size, fitted = (facts.get("image_size") for facts in (table.assumed, result.report["input"]))
    if table.images and fitted not in (None, size):
        raise InputError(
            f"{table.name}: its images are {size} and the result's are {fitted}; "
            f"use --resize {fitted}"
        )


def _as_rows(
    labels: Labels | None, table: Table, axis: Axis, match: Match, model: Settings
) -> tuple[Table, Settings]:
    """The samples as stored rows with the result's features, and their weights likewise."""

    def turned(given: Table, filler: float) -> Table:
        given = given if axis == "rows" else given.transpose()
        data = selected(given.data, np.arange(given.shape[0]), match.positions, filler)
        given = replace(
            given, column_labels=labels or (given.column_labels if match.in_order else None)
        )
        return replace(given, data=by_rows(data, given.name))

    samples = turned(table, 0.0 if model.missing == "zero" else np.nan)
    if model.weighted:
        weights = replace(
            turned(weights_for(table, model), 1.0), row_labels=None, column_labels=None
        )
        key = "weights" if model.uncertainty is None else "uncertainty"
        model = replace(model, **{key: weights})  # type: ignore[arg-type]
    return samples, model


def _own_shape(problem: Problem, axis: Axis) -> dict[str, Any]:
    """The problem has the samples as rows, and the report speaks of the table as it came."""
    order, found = 1 if axis == "rows" else -1, problem.as_read
    empty = [int((lines.nonzeros == 0).sum()) for lines in (found.rows, found.columns)][::order]
    return {
        "shape": list(problem.source.shape[::order]),
        "empty_rows": empty[0],
        "empty_columns": empty[1],
    }


def _components(result: Fit, axis: Axis, stored: dict[str, Any]) -> Components:
    order = 1 if axis == "rows" else -1
    both = [result.model_arrays.get(f"{side}_scales") for side in ("row", "column")][::order]
    if not isinstance(result, Result):
        fitted, basis = factors_of(result)[::order]
        return Components(basis, fitted, both[1])
    real = result.s > 0
    scores, basis = (side[:, real] for side in (result.U, result.Vt.T)[::order])
    x: FactorPair = scores * result.s[real], basis
    return Components(basis, x[0], both[1], shrink=stored["shrink"], sample_scales=both[0])


def _batches(options: TransformOptions, table: Table, axis: Axis) -> Groups | None:
    """By default the fit's own column. Where the new samples lack that, they are one batch."""
    if not (fitted := as_dict(options.result.report).get("batch")):
        if options.batch is not None:
            raise OptionError("the result was fitted without batches; leave out --batch")
        return None
    if options.batch is not None or (fitted != FILE and fitted in annotations_of(table, axis)):
        return batches_for(
            fitted if options.batch is None else options.batch, table, axis, as_new=True
        )
    own = input_named(options.result, table, axis) if fitted == FILE else None
    return Groups(np.zeros(table.shape[axis == "columns"], np.int32), (own[0] if own else "",))
