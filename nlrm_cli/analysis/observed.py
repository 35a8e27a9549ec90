"""Data given beside a result: where its lines are in the result, and its values as fitted."""

from collections.abc import Iterator

import numpy as np

from nlrm_cli.diagnostics.zeros import zero_thresholds
from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import Array, dense
from nlrm_cli.model.joining import input_named
from nlrm_cli.model.problem import open_problem
from nlrm_cli.model.steps import CONVERSIONS, after
from nlrm_cli.model.steps.step import Staged
from nlrm_cli.options.model import Axis, Model
from nlrm_cli.options.settings import Settings
from nlrm_cli.result import Fit, Report, as_dict, lines_of, model_of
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
    table: Table, model: Report, clip: bool, learned: dict[str, Array] | None = None
) -> Iterator[tuple[slice, Array]]:
    """Runs of the table's rows, normalised and logged as the model says. Holes stay NaN."""
    source, settings = as_source(table.data, table.name), Settings()
    stored = by_rows(source, table.name)
    cleaning = Cleaning(clip=clip or bool(model["log1p"]))
    if (
        steps := Model(**{key: model[key] for key in ("normalize_to", "log1p", "axis")})
    ).normalizes or steps.log1p:
        a = LocalMatrix(stored, Cleaning(), settings.thread_count, settings.memory_budget)
        cleaning = after(
            CONVERSIONS, Staged(a, cleaning, survey(a, clip), steps, learned or {})
        ).cleaning
    for rows in row_runs(stored.stored_shape, stored.row_multiple):
        yield (
            rows,
            dense(
                cleaning.apply(stored.read(rows.start, rows.stop), rows.start, np.float64).values
            ),
        )
    source.check_unchanged()


def check_totals(result: Fit, observed: Table) -> None:
    model = model_of(result)
    side = int(model["axis"] == "rows")
    if model["normalize"] and observed.shape[side] < result.shape[side]:
        raise InputError(
            f"{observed.name}: it lacks some of the fitted features, so its samples cannot be "
            "normalised as in the fit; give the whole file, and take the subset afterwards"
        )


def positions(result: Fit, target: Table | None, option: str) -> tuple[Array, Array]:
    """Where the result has each of the target's rows, and each of its columns. Those that
    were left out of the fit get -1."""
    if target is None:
        return np.arange(result.shape[0]), np.arange(result.shape[1])
    shape, found = as_source(target.data, target.name).shape, []
    ours, theirs = (
        (form or {}).get("shape") for form in (result.report["input"].get("form"), target.form)
    )
    if ours and theirs and ours[:2] != theirs[:2]:
        raise InputError(
            f"{target.name}: its pictures are {theirs[1]}x{theirs[0]} and the result's are "
            f"{ours[1]}x{ours[0]}; give {option} the data that was fitted"
        )
    facts = as_dict(result.report)["input"]
    for side, kind in enumerate(("rows", "columns")):
        own, top, count = lines_of(result, side), 0, result.shape[side]
        of_samples = (model_of(result)["axis"] or facts.get("samples")) == kind
        if "inputs" in facts and of_samples and own.labels and shape[side] != count:
            if not (one := input_named(result, target, model_of(result)["axis"])):
                raise InputError(
                    f"{target.name}: it cannot be told which of the result's inputs this is; "
                    f"give {option} one of {listed([one['path'] for one in facts['inputs']])}"
                )
            top, count, own = (
                one[1].start,
                one[1].stop - one[1].start,
                Names(Labels.of(own.labels.fields[0][one[1]])),
            )
        left_out = facts.get(f"dropped_{kind}") or (
            not of_samples and ("inputs" in facts or facts.get("feature_type", "all") != "all")
        )
        match = match_lines(target.lines(side), own)
        if match is None and shape[side] != count:
            raise InputError(
                f"{target.name}: it is {shape[0]:,} x {shape[1]:,} and the result is "
                f"{result.shape[0]:,} x {result.shape[1]:,}; give {option} the matrix that "
                "was fitted, with the same input options"
            )
        if match and (match.repeated or (match.lacking and not (left_out and match.found))):
            fault = (
                f"{counted(len(match.lacking), kind[:-1])} that the result lacks: "
                f"{listed(match.lacking)}"
            )
            fault = (
                f"{kind} in another order, and {listed(match.repeated)} more than once"
                if match.repeated
                else fault
            )
            raise InputError(
                f"{target.name}: it has {fault}; give {option} the matrix that was fitted"
            )
        places = match.positions if match else np.arange(count)
        found.append(np.where(places < 0, -1, places + top))
    return found[0], found[1]


def lying_as(result: Fit, table: Table) -> Table:
    """Turned, if its format has the samples on the other side than the result's had."""
    own = as_dict(result.report)["input"].get("samples")
    return table.transpose() if own and table.samples and own != table.samples else table


def thresholds_from(observed: Table, result: Fit, axis: Axis) -> Array:
    stored, facts = model_of(result), as_dict(result.report)["input"]
    model = {key: stored[key] for key in ("normalize_to", "log1p", "axis")}
    with open_problem(
        observed, Settings(negative=facts["negative"], missing="zero", **model)
    ) as problem:
        a = problem.matrix
        if not a.norm:
            return np.zeros(problem.source.shape[axis == "rows"])
        return zero_thresholds(
            problem, truncated_svd(a, min(result.rank, *a.shape), Settings.tol, 0)[:2], axis
        )


def fill_warnings(result: Fit, fill: Table) -> list[str]:
    warnings, fitted = [*fill.warnings, *result.warnings], result.report["input"]
    if fitted["missing_entries"] and fitted["missing"] == "zero":
        warnings.append(
            "the result took its holes for zeros, which pulls the filled values down; "
            "approximate again with --missing fit"
        )
    if model_of(result)["weights"] and result.report["residual_over"] == "observed entries":
        warnings.append("an entry of weight zero is filled only if it is empty in this matrix")
    if count := len(result.model_arrays.get("no_data_pixels", ())):
        warnings.append(f"nothing can be filled into {counted(count, 'pixel')} with no data at all")
    return list(dict.fromkeys(warnings))
