"""Describe new samples with the components of a result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.analysis.observed import prepared_rows
from nlrm_cli.diagnostics.description import describe_input, describe_loss, describe_model
from nlrm_cli.diagnostics.intervals.limits import check_interval_size
from nlrm_cli.diagnostics.intervals.of_results import limits_for_new
from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.kernels.arrays import Array, Factors, row_dots
from nlrm_cli.kernels.blocks import Block, Folds, Partial, combine
from nlrm_cli.model.batches import FILE, annotations_of, batches_for
from nlrm_cli.model.entries import is_whole_numbers
from nlrm_cli.model.joining import input_named
from nlrm_cli.model.problem import Problem, open_problem
from nlrm_cli.model.steps.normalize import SHARES
from nlrm_cli.model.weights import weights_for
from nlrm_cli.nmf.amounts import inexact_warnings
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.options.calls import TransformCall
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.model import Axis
from nlrm_cli.options.progress import Progress
from nlrm_cli.options.settings import MissingRule, Settings
from nlrm_cli.result import (
    Factorization,
    Fit,
    Report,
    Result,
    factors_of,
    lines_of,
    model_of,
    names_of,
    new_report,
    no_data_lines,
    plain,
)
from nlrm_cli.result.intervals import interval_table
from nlrm_cli.result.report_types import TransformReport
from nlrm_cli.solver.coordinates import Components, coordinates_of, score_coordinates
from nlrm_cli.solver.mixing.new_samples import Described, new_amounts
from nlrm_cli.storage.residuals import errors
from nlrm_cli.storage.rows import by_rows
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.storage.sources.selected import selected
from nlrm_cli.table import Table, as_table
from nlrm_cli.table.groups import Groups
from nlrm_cli.table.labels import Labels, counted, first_few, listed, name_of
from nlrm_cli.table.matching import Match, checked_match, match_lines
from nlrm_cli.table.scene import has_scene

_MOST_ROUNDS, _SHARES_SETTLED = 6, 2e-3


@dataclass(frozen=True, eq=False)
class Transformation:
    """One row of `coordinates` for each new sample.

    New rows are rebuilt by `coordinates @ Vt`, and new columns by `U @ coordinates.T`. For parts,
    H and W stand in for Vt and U.
    """

    coordinates: Array
    labels: Labels | None
    relative_residual: float
    report: TransformReport
    _new: tuple[Table, Array] | None = field(default=None, repr=False)  # and the components
    _whole: Array | None = field(default=None, repr=False)  # coordinates with new batches' own
    _learned: dict[str, Array] | None = field(default=None, repr=False)
    amount_intervals: Array | None = field(default=None, repr=False)

    @property
    def residuals(self) -> Array:
        """Each sample's own relative residual. A large one marks a sample unlike those fitted."""
        return np.array(self.report["sample_residuals"])

    @property
    def filled(self) -> Array:
        """The new samples, with the result's features, and with their holes filled from the fit."""
        rows = np.vstack(list(filled_samples(self)))
        return rows if self.report["axis"] == "rows" else rows.T


def features_of(found: Transformation) -> tuple[Labels | None, int]:
    assert found._new
    return found._new[0].column_labels, len(found._new[1])


def filled_samples(found: Transformation) -> Iterator[Array]:
    """Runs of samples, as rows."""
    assert found._new
    table, components = found._new
    coordinates = found.coordinates if found._whole is None else found._whole
    model = dict(found.report["model"]) | {"axis": "rows"}
    for rows, given in prepared_rows(
        table, model, found.report["input"]["negative"] == "clip", found._learned
    ):
        yield np.where(np.isnan(given), coordinates[rows] @ components.T, given)


@taking(TransformCall)
def transform(asked: TransformCall) -> Transformation:
    """Give each new sample the coordinates that fit it best and rebuild it with no negative entry.

    The samples are normalised, logged and scaled as the fitted ones were, and judged by the same
    loss. For parts, the coordinates themselves are nonnegative.

    Parameters
    ----------
    <options>

    Returns
    -------
    Transformation
        `coordinates` has one row for each sample. `residuals` says how well each is fitted, and
        `filled` is the new data with its holes filled.

    Examples
    --------
    >>> import numpy as np, nlrm
    >>> result = nlrm.approximate([[1, 2, 3], [2, 4, 6]], 1)
    >>> nlrm.transform(result, [[3, 6, np.nan]], missing="fit").filled.round(6)
    array([[3., 6., 9.]])
    """
    return describe(asked)


class _NewSamples(NamedTuple):
    problem: Problem  # whose rows are the samples, with the result's features
    components: Components
    axis: Axis
    match: Match
    by_label: bool
    described: Report  # the report's `input`
    batches: Groups | None


@contextmanager
def _opened(asked: TransformCall, shares: Array | None = None) -> Iterator[_NewSamples]:
    result, table, stored = asked.result, as_table(asked.new), model_of(asked.result)
    _check_image_size(result, table)
    table = replace(table, data=as_source(table.data, table.name))
    own, axis = _axes(result, table, asked.axis)
    settings, features, side = _following(stored, asked), int(own == "rows"), int(axis == "rows")
    by_label, described = match_lines(lines_of(result, features), table.lines(side)), None
    way_out = "Use --missing fit to fit without them, or --missing zero"
    match = checked_match(
        by_label,
        table,
        side,
        result.shape[features],
        "the result",
        asked.missing != "error",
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
        yield _NewSamples(
            problem,
            components,
            axis,
            match,
            bool(by_label),
            described,
            _batches(asked, table, axis),
        )


def describe(asked: TransformCall) -> Transformation:
    result, stored, missing = asked.result, model_of(asked.result), asked.missing
    asked.announce(Progress("transforming"))
    shares: Array | None = None
    limits = None
    if asked.intervals:
        _check_intervals(result, as_table(asked.new))
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        with _opened(asked, shares) as new:
            problem, _, axis, match, by_label, described, batches = new
            (found, basis), loss, inexact = _solved(result, new)
            if rounds_left and problem.model.normalizes and problem.as_read.holes:
                # A sample's total includes what its holes hide, which only its fit can tell.
                before, shares = shares, _observed_shares(problem, found, basis)
                if before is None or np.abs(shares / before - 1).max() > _SHARES_SETTLED:
                    continue
            if asked.intervals and isinstance(result, Factorization):
                limits = limits_for_new(problem, result, Mixture(found, basis))
            measured, samples = errors(problem.matrix, found, basis), problem.table
            unlogged = (
                plain(result.report)["input"].get("looks_logged")
                and not stored["log1p"]
                and is_whole_numbers(problem.matrix)
            )
        break
    sizes = problem.as_fitted.rows.squares
    residuals = np.sqrt(measured.row_squares / np.where(sizes > 0, sizes, 1))
    relative_residual = float(problem.relative(measured.residual))
    found = problem.in_units(found)
    coordinates = np.pad(
        found[:, : result.rank], [(0, 0), (0, max(result.rank - found.shape[1], 0))]
    )
    report = new_report(
        "transform",
        input=described,
        model=describe_model(problem, 0.0) | {"axis": stored["axis"], "shrink": stored["shrink"]},
        axis=axis,
        rank=result.rank,
        samples=len(coordinates),
        relative_residual=relative_residual,
        sample_residuals=residuals.tolist(),
        loss=describe_loss(problem, loss),
        matched_by="label" if by_label else "position",
        missing_features=match.lacking,
        unused_features=match.unused,
        warnings=[
            *problem.warnings,
            *inexact_warnings(inexact),
            *[
                "the result was fitted on values that look logged, and these are whole "
                "numbers; normalise and log them in the same way, or fit the counts with "
                "--normalize --log1p"
            ]
            * bool(unlogged),
            *_unmatched(match, missing),
            *[
                f"by its shape alone, its {axis} were taken for the new samples; if that is "
                f"right, say so with --axis {axis}"
            ]
            * (
                axis != (asked.axis or stored["axis"] or as_table(asked.new).samples or "rows")
                and not by_label
            ),
            *_unfixed(problem, basis, found, axis),
        ],
    )
    if batches and (count := found.shape[1] - result.rank):
        report["warnings"].append(
            f"{counted(count, 'new batch', 'new batches')} learned a part of "
            f"{'its' if count == 1 else 'their'} own, which the residuals include and the "
            "coordinates leave out"
        )
    table = (
        None
        if limits is None
        else interval_table(
            "sample", list(names_of(result)), samples.row_labels, coordinates, limits
        )
    )
    return Transformation(
        coordinates,
        samples.row_labels,
        relative_residual,
        report,
        (samples, basis),
        found,
        problem.learned,
        table,
    )


def _check_intervals(result: Fit, table: Table) -> None:
    if not isinstance(result, Factorization):
        raise OptionError(
            "--intervals is for the amounts of parts; leave it out, or give a result of parts"
        )
    if "amount_limits" not in result.model_arrays and result.report["iterations"]:
        raise OptionError(
            "the result does not know which other parts would fit as well; fit it again with "
            "--intervals"
        )
    check_interval_size(table.name, table.shape, 0, 0, 0)


def _observed_shares(problem: Problem, coordinates: Array, basis: Array) -> Array:
    scaled = problem.in_units(coordinates)
    seen, whole = problem.matrix.map_reduce(
        _fitted_totals, (scaled,), (basis, problem.model.log1p)
    ).stacked
    return np.where(seen > 0, seen, 1) / np.where(seen > 0, whole, 1)


def _fitted_totals(block: Block, coordinates: Array, basis: Array, logged: bool) -> Partial:
    def of(rows: slice) -> Partial:
        x = np.maximum(coordinates[rows] @ basis.T, 0)
        x = np.expm1(x.clip(max=50)) if logged else x
        return Partial((row_dots(x, block.tile(rows)[1] > 0), x.sum(axis=1)))

    return combine(map(of, block.dense_pieces()))


def _solved(result: Fit, new: _NewSamples, folds: Folds | None = None) -> Described:
    if isinstance(result, Factorization):
        return new_amounts(new.problem, result, new.batches, folds)
    found, loss = coordinates_of(new.problem, new.components, folds)
    return Described(Mixture(found, new.components.basis), loss, 0)


def _batches(asked: TransformCall, table: Table, axis: Axis) -> Groups | None:
    """By default the fit's own column. Where the new samples lack that, they are one batch."""
    if not (fitted := plain(asked.result.report).get("batch")):
        if asked.batch is not None:
            raise OptionError("the result was fitted without batches; leave out --batch")
        return None
    if asked.batch is not None or (fitted != FILE and fitted in annotations_of(table, axis)):
        return batches_for(fitted if asked.batch is None else asked.batch, table, axis, as_new=True)
    own = input_named(asked.result, table, axis) if fitted == FILE else None
    return Groups(np.zeros(table.shape[axis == "columns"], np.int32), (own[0] if own else "",))


def held_out_loss(asked: TransformCall) -> float:
    """The mean loss on a tenth of the new samples' entries, with coordinates from the others."""
    with _opened(asked) as new:
        return score_coordinates(
            new.problem, lambda folds: _solved(asked.result, new, folds).mixture
        )


def _axes(result: Fit, table: Table, asked: Axis | None) -> tuple[Axis, Axis]:
    """Which lines of the result the new samples are like, and which way they lie in their table."""
    model, stated = model_of(result), plain(result.report)["input"].get("samples")
    # Under a plain model the other side of the data may be new too, such as more genes.
    either = isinstance(result, Result) and not model["normalize"]
    own: Axis = model["axis"] or stated or table.samples or "rows"
    if asked and either and _fits(result, asked, table, asked):
        return asked, asked
    axis = asked or (table.samples if model["axis"] or stated else None) or own
    if either and not asked and not model["axis"] and _more_features(result, table):
        return "rows", "rows"
    if (
        either
        and not (asked or _fits(result, own, table, axis))
        and _fits(result, _other(own), table, _other(own))
    ):
        return _other(own), _other(own)
    if _fits(result, own, table, axis) or not _fits(result, own, table, _other(axis)):
        return own, axis
    if asked:
        raise OptionError(
            f"{table.name}: its {asked} are the result's features, not new samples; use "
            f"--axis {_other(asked)}"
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


def _following(stored: dict[str, Any], asked: TransformCall) -> Settings:
    for option in "uncertainty", "weights":
        if stored[option] and not asked.weighted:
            raise OptionError(
                f"the result was fitted with --{option}, so the new samples need theirs; "
                f"give --{option}"
            )
    kept = {key: stored[key] for key in ("loss", "normalize_to", "log1p")}
    return Settings.of(asked, **kept, axis="rows")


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
    x: Factors = scores * result.s[real], basis
    return Components(basis, x[0], both[1], shrink=stored["shrink"], sample_scales=both[0])


def _unmatched(match: Match, missing: MissingRule) -> list[str]:
    treatment = "fitted around" if missing == "fit" else "read as zero"
    return [
        f"{counted(len(names), 'feature')} {what}: {listed(names)}"
        for names, what in (
            (match.lacking, f"missing from the new data, and {treatment}"),
            (match.unused, "unknown to the result, and left out"),
        )
        if names
    ]


def _unfixed(problem: Problem, basis: Array, coordinates: Array, axis: Axis) -> list[str]:
    """Samples that say too little, and entries that the components cannot give."""
    found, table, (n, rank) = problem.as_read, problem.table, basis.shape
    rank = rank if rank <= n else int(np.count_nonzero(coordinates, axis=1).max())
    sample, feature = ("row", "column") if axis == "rows" else ("column", "row")
    warnings = []
    if len(
        thin := np.flatnonzero(
            np.where(found.rows.holes == n, not has_scene(table.form), n - found.rows.holes < rank)
        )
    ):
        names = first_few([name_of(sample, int(i), table.row_labels) for i in thin])
        warnings.append(
            f"{counted(len(thin), 'new sample')} with fewer observed entries than the "
            f"rank: {names}. The coordinates and filled values there are guesses"
        )
    new = np.flatnonzero((found.columns.nonzeros > 0) & ~basis.any(axis=1))
    if len(new) and problem.objective.loss.positive:
        names = first_few([name_of(feature, int(j), table.column_labels) for j in new])
        warnings.append(
            f"{counted(len(new), 'feature')} with counts here but empty at the fit: {names}. "
            "They cannot be rebuilt, and are left out of the loss"
        )
    return warnings
