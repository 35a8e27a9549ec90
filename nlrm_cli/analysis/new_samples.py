"""New samples, laid over a result's features and put through its model."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.analysis.result_options import TransformOptions
from nlrm_cli.diagnostics.description import describe_input
from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.kernels.arrays import Array, oriented
from nlrm_cli.model.batches import FILE, annotations_of, batches_for
from nlrm_cli.model.joining import input_named
from nlrm_cli.model.problem import Problem, open_problem
from nlrm_cli.model.steps.normalize import SHARES
from nlrm_cli.model.weights import weights_for
from nlrm_cli.options.model import Axis
from nlrm_cli.options.settings import Settings
from nlrm_cli.result import (
    Fit,
    Report,
    Result,
    factors_of,
    input_of,
    lines_of,
    model_of,
    no_data_lines,
    state_of,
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
    axis: Axis  # which way the samples lie in the user's table
    match: Match  # where that table has each of the result's features
    by_label: bool
    described: Report  # the report's `input`
    batches: Groups | None


@contextmanager
def opened_samples(options: TransformOptions, shares: Array | None = None) -> Iterator[NewSamples]:
    """Yield the new samples, ready to be solved for.

    `shares` are the part of each sample's total that is observed, where a fit has shown it.
    """
    result = options.result
    table = as_table(options.new)
    _check_image_size(result, table)
    table = replace(table, data=as_source(table.data, table.name))
    fitted_axis, axis = _axes(result, table, options.axis)
    settings = _settings_of_the_fit(options)
    fitted_side = int(fitted_axis == "rows")  # of the features
    side = int(axis == "rows")
    features = lines_of(result, fitted_side)
    by_label = match_lines(features, table.lines(side))
    match = checked_match(
        by_label,
        table,
        side,
        result.shape[fitted_side],
        "the result",
        options.missing != "error",
        "Use --missing fit to fit without them, or --missing zero",
    )
    described = None
    if not match.in_order:  # so that a fault is named by its place in the user's own table
        with open_problem(table, replace(settings, axis=axis)) as whole:
            described = describe_input(whole, settings)
    if has_scene(table.form):  # bands that the fit left out stay out
        positions = match.positions.copy()
        positions[no_data_lines(result)[fitted_side]] = -1
        match = match._replace(positions=positions)
    samples, settings = _as_rows(features.labels, table, axis, match, settings)
    components = _components(result, fitted_axis)
    learned = {} if shares is None else {SHARES: shares}
    if components.scales is not None:
        learned |= {"row_scales": np.ones(samples.shape[0]), "column_scales": components.scales}
    with open_problem(samples, settings, learned, sample_rows=True) as problem:
        if described is None:
            described = describe_input(replace(problem, table=table), settings)
            described |= _shape_as_given(problem, axis)
        batches = _batches(options, table, axis)
        yield NewSamples(problem, components, axis, match, bool(by_label), described, batches)


def _axes(result: Fit, table: Table, stated: Axis | None) -> tuple[Axis, Axis]:
    """Return which lines of the result the new samples are like, and how they lie."""
    state = state_of(result)
    # Without normalising, the other side of an approximation may be new too, such as more genes.
    is_symmetric = isinstance(result, Result) and not state.model.normalize
    fitted: Axis = state.samples or table.samples or "rows"
    axis = stated or (table.samples if state.samples else None) or fitted
    if is_symmetric and stated and _fits(result, stated, table, stated):
        return stated, stated
    if is_symmetric and not stated:
        if not state.model.axis and _has_more_features(result, table):
            return "rows", "rows"
        other = _other(fitted)
        if not _fits(result, fitted, table, axis) and _fits(result, other, table, other):
            return other, other
    if _fits(result, fitted, table, axis) or not _fits(result, fitted, table, _other(axis)):
        return fitted, axis
    if stated:
        raise OptionError(
            f"{table.name}: its {stated} are the result's features, not new samples; use "
            f"--axis {_other(stated)}"
        )
    return fitted, _other(axis)


def _has_more_features(result: Fit, table: Table) -> bool:
    """Say whether the new lines are features: where a format has its samples as columns, and they
    are the fit's own.
    """
    has_the_same_columns = set(table.column_labels or ()) == set(result.column_labels or ())
    is_a_picture = table.images or table.holds("cube")
    return table.samples == "columns" and not is_a_picture and has_the_same_columns


def _other(axis: Axis) -> Axis:
    return "columns" if axis == "rows" else "rows"


def _fits(result: Fit, fitted: Axis, table: Table, axis: Axis) -> bool:
    """Say whether the table has the result's features, if their samples lie these ways."""
    match = match_lines(lines_of(result, fitted == "rows"), table.lines(axis == "rows"))
    if match:
        return bool(match.found)
    return table.shape[axis == "rows"] == result.shape[fitted == "rows"]


def _settings_of_the_fit(options: TransformOptions) -> Settings:
    model = model_of(options.result)
    if model.is_weighted and not options.weighted:
        flag = "--uncertainty" if model.uncertainty else "--weights"
        raise OptionError(
            f"the result was fitted with {flag}, so the new samples need theirs; give {flag}"
        )
    return Settings.of(
        options, loss=model.loss, normalize_to=model.normalize_to, log1p=model.log1p, axis="rows"
    )


def _check_image_size(result: Fit, table: Table) -> None:
    size = table.assumed.get("image_size")
    fitted = input_of(result).get("image_size")
    if table.images and fitted not in (None, size):
        raise InputError(
            f"{table.name}: its images are {size} and the result's are {fitted}; "
            f"use --resize {fitted}"
        )


def _as_rows(
    labels: Labels | None, table: Table, axis: Axis, match: Match, settings: Settings
) -> tuple[Table, Settings]:
    """Return the samples as stored rows with the result's features, and their weights likewise."""

    def aligned(given: Table, filler: float) -> Table:
        given = given if axis == "rows" else given.transpose()
        data = selected(given.data, np.arange(given.shape[0]), match.positions, filler)
        column_labels = labels or (given.column_labels if match.in_order else None)
        return replace(given, data=by_rows(data, given.name), column_labels=column_labels)

    samples = aligned(table, 0.0 if settings.missing == "zero" else np.nan)
    if not settings.weighted:
        return samples, settings
    weights = replace(
        aligned(weights_for(table, settings), 1.0), row_labels=None, column_labels=None
    )
    if settings.uncertainty is None:
        return samples, replace(settings, weights=weights)
    return samples, replace(settings, uncertainty=weights)


def _shape_as_given(problem: Problem, axis: Axis) -> Report:
    """Return the report's sizes for the table as it came, and not with its samples as rows."""
    is_turned = axis == "columns"
    rows, columns = oriented(is_turned, problem.as_read.rows, problem.as_read.columns)
    return {
        "shape": list(oriented(is_turned, *problem.source.shape)),
        "empty_rows": int((rows.nonzeros == 0).sum()),
        "empty_columns": int((columns.nonzeros == 0).sum()),
    }


def _components(result: Fit, axis: Axis) -> Components:
    state = state_of(result)
    is_turned = axis == "columns"
    sample_scales, scales = oriented(is_turned, *(state.scales or (None, None)))
    if not isinstance(result, Result):
        amounts, profiles = oriented(is_turned, *factors_of(result))
        return Components(profiles, amounts, scales)
    is_real = result.s > 0
    scores, basis = oriented(is_turned, result.U[:, is_real], result.Vt.T[:, is_real])
    return Components(basis, scores * result.s[is_real], scales, state.model.shrink, sample_scales)


def _batches(options: TransformOptions, table: Table, axis: Axis) -> Groups | None:
    """Return the new samples' batches.

    By default they are in the fit's own column. Samples that lack it are one batch.
    """
    parts = state_of(options.result).parts
    column = parts.batch_column if parts else None
    if not column:
        if options.batch is not None:
            raise OptionError("the result was fitted without batches; leave out --batch")
        return None
    if options.batch is not None:
        return batches_for(options.batch, table, axis, as_new=True)
    if column != FILE and column in annotations_of(table, axis):
        return batches_for(column, table, axis, as_new=True)
    fitted_input = input_named(options.result, table, axis) if column == FILE else None
    name = fitted_input[0] if fitted_input else ""
    return Groups(np.zeros(table.shape[axis == "columns"], np.int32), (name,))
