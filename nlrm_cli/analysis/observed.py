"""Data given beside a result: where its lines are in the result, and its values as fitted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nlrm_cli.diagnostics.zeros import zero_thresholds
from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import Array, dense
from nlrm_cli.model.joining import input_named
from nlrm_cli.model.problem import open_problem
from nlrm_cli.model.steps import CONVERSIONS, after
from nlrm_cli.model.steps.step import Staged
from nlrm_cli.options.model import Axis
from nlrm_cli.options.settings import Settings
from nlrm_cli.result import Fit, input_of, lines_of, model_of, sample_side, state_of
from nlrm_cli.result.state import FittedModel
from nlrm_cli.storage.cleaning import Cleaning
from nlrm_cli.storage.local import LocalMatrix
from nlrm_cli.storage.rows import by_rows, row_runs
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.storage.survey import survey
from nlrm_cli.storage.svd import truncated_svd
from nlrm_cli.table import Names, Table
from nlrm_cli.table.labels import Labels, counted, listed
from nlrm_cli.table.matching import match_lines


def prepared_rows(
    table: Table, model: FittedModel, clip: bool, learned: dict[str, Array] | None = None
) -> Iterator[tuple[slice, Array]]:
    """Yield runs of the table's rows, normalised and logged as the model says. Holes stay NaN."""
    source = as_source(table.data, table.name)
    stored = by_rows(source, table.name)
    cleaning = Cleaning(clip=clip or model.log1p)
    if model.changes_units:
        settings = _conversions_of(model)
        a = LocalMatrix(stored, Cleaning(), settings.thread_count, settings.memory_budget)
        as_read = Staged(a, cleaning, survey(a, clip), settings, learned or {})
        cleaning = after(CONVERSIONS, as_read).cleaning
    for rows in row_runs(stored.stored_shape, stored.row_multiple):
        block = cleaning.apply(stored.read(rows.start, rows.stop), rows.start, np.float64)
        yield rows, dense(block.values)
    source.check_unchanged()


def _conversions_of(model: FittedModel) -> Settings:
    return Settings(normalize_to=model.normalize_to, log1p=model.log1p, axis=model.axis)


def check_totals(result: Fit, observed: Table) -> None:
    features = 1 - sample_side(result)
    if model_of(result).normalize and observed.shape[features] < result.shape[features]:
        raise InputError(
            f"{observed.name}: it lacks some of the fitted features, so its samples cannot be "
            "normalised as in the fit; give the whole file, and take the subset afterwards"
        )


def positions(result: Fit, target: Table | None, option: str) -> tuple[Array, Array]:
    """Return where the result has each of the target's rows, and each of its columns.

    Those that were left out of the fit get -1.
    """
    if target is None:
        return np.arange(result.shape[0]), np.arange(result.shape[1])
    fitted_size = input_of(result).get("form", {}).get("shape")
    size = (target.form or {}).get("shape")
    if fitted_size and size and fitted_size[:2] != size[:2]:
        raise InputError(
            f"{target.name}: its pictures are {size[1]}x{size[0]} and the result's are "
            f"{fitted_size[1]}x{fitted_size[0]}; give {option} the data that was fitted"
        )
    return _positions_on(0, result, target, option), _positions_on(1, result, target, option)


def _positions_on(side: int, result: Fit, target: Table, option: str) -> Array:
    kind: Axis = "columns" if side else "rows"
    facts = input_of(result)
    shape = as_source(target.data, target.name).shape
    are_samples = state_of(result).samples == kind
    names = lines_of(result, side)
    run = slice(0, result.shape[side])
    if "inputs" in facts and are_samples and names.labels and shape[side] != result.shape[side]:
        one_input = input_named(result, target, kind)
        if not one_input:
            raise InputError(
                f"{target.name}: it cannot be told which of the result's inputs this is; "
                f"give {option} one of {listed([each['path'] for each in facts['inputs']])}"
            )
        _, run = one_input
        names = Names(Labels.of(names.labels.fields[0][run]))
    match = match_lines(target.lines(side), names)
    if match is None:
        if shape[side] != run.stop - run.start:
            raise InputError(
                f"{target.name}: it is {shape[0]:,} x {shape[1]:,} and the result is "
                f"{result.shape[0]:,} x {result.shape[1]:,}; give {option} the matrix that "
                "was fitted, with the same input options"
            )
        return np.arange(run.start, run.stop)
    features_were_cut = "inputs" in facts or facts.get("feature_type", "all") != "all"
    some_were_left_out = facts.get(f"dropped_{kind}") or (features_were_cut and not are_samples)
    fault = None
    if match.repeated:
        fault = f"{kind} in another order, and {listed(match.repeated)} more than once"
    elif match.lacking and not (some_were_left_out and match.found):
        lines = counted(len(match.lacking), kind[:-1])
        fault = f"{lines} that the result lacks: {listed(match.lacking)}"
    if fault:
        raise InputError(f"{target.name}: it has {fault}; give {option} the matrix that was fitted")
    return np.where(match.positions < 0, -1, match.positions + run.start)


def lying_as(result: Fit, table: Table) -> Table:
    """Return the table, turned if its format has the samples on the other side than the fit's."""
    fitted = input_of(result).get("samples")
    return table.transpose() if fitted and table.samples and fitted != table.samples else table


def thresholds_from(observed: Table, result: Fit, axis: Axis) -> Array:
    settings = _conversions_of(model_of(result))
    settings = replace(settings, negative=input_of(result)["negative"], missing="zero")
    with open_problem(observed, settings) as problem:
        a = problem.matrix
        if not a.norm:
            return np.zeros(problem.source.shape[axis == "rows"])
        svd = truncated_svd(a, min(result.rank, *a.shape), Settings.tol, seed=0)
        return zero_thresholds(problem, svd.factors, axis)


def fill_warnings(result: Fit, fill: Table) -> list[str]:
    warnings = [*fill.warnings, *result.warnings]
    fitted = result.report["input"]
    if fitted["missing_entries"] and fitted["missing"] == "zero":
        warnings.append(
            "the result took its holes for zeros, which pulls the filled values down; "
            "approximate again with --missing fit"
        )
    if model_of(result).weights and result.report["residual_over"] == "observed entries":
        warnings.append("an entry of weight zero is filled only if it is empty in this matrix")
    if count := len(result.model_arrays.get("no_data_pixels", ())):
        warnings.append(f"nothing can be filled into {counted(count, 'pixel')} with no data at all")
    return list(dict.fromkeys(warnings))
