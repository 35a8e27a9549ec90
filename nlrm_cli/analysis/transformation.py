"""Describe new samples with the components of a result."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nlrm_cli.analysis.new_samples import NewSamples, opened_samples
from nlrm_cli.analysis.observed import prepared_rows
from nlrm_cli.diagnostics.description import describe_loss, describe_model
from nlrm_cli.diagnostics.intervals.limits import check_entries
from nlrm_cli.diagnostics.intervals.of_results import limits_for_new
from nlrm_cli.errors import OptionError
from nlrm_cli.kernels.arrays import Array, row_dots
from nlrm_cli.kernels.blocks import Block, Folds, Partial, combine
from nlrm_cli.model.entries import is_whole_numbers
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.amounts import inexact_warnings
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.options.calls import TransformOptions
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.model import Axis
from nlrm_cli.options.progress import Progress
from nlrm_cli.options.settings import MissingRule
from nlrm_cli.result import (
    Factorization,
    Fit,
    as_dict,
    model_of,
    names_of,
    new_report,
)
from nlrm_cli.result.intervals import interval_table
from nlrm_cli.result.report_types import TransformReport
from nlrm_cli.solver.coordinates import coordinates_of, score_coordinates
from nlrm_cli.solver.mixing.new_samples import Described, new_amounts
from nlrm_cli.storage.residuals import errors
from nlrm_cli.table import Table, as_table
from nlrm_cli.table.labels import Labels, counted, first_few, listed, name_of
from nlrm_cli.table.matching import Match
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


@taking(TransformOptions)
def transform(options: TransformOptions) -> Transformation:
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
    return describe(options)


def describe(options: TransformOptions) -> Transformation:
    result, stored, missing = options.result, model_of(options.result), options.missing
    options.announce(Progress("transforming"))
    given = as_table(options.new)
    options, limits = replace(options, new=given), None
    shares: Array | None = None
    if options.intervals:
        _check_intervals(result, given)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        with opened_samples(options, shares) as new:
            problem, _, axis, match, by_label, described, batches = new
            (found, basis), loss, inexact = _solved(result, new)
            if rounds_left and problem.model.normalizes and problem.as_read.holes:
                # A sample's total includes what its holes hide, which only its fit can tell.
                before, shares = shares, _observed_shares(problem, found, basis)
                if before is None or np.abs(shares / before - 1).max() > _SHARES_SETTLED:
                    continue
            if options.intervals and isinstance(result, Factorization):
                limits = limits_for_new(problem, result, Mixture(found, basis))
            measured, samples = errors(problem.matrix, found, basis), problem.table
            unlogged = (
                as_dict(result.report)["input"].get("looks_logged")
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
                axis != (options.axis or stored["axis"] or given.samples or "rows") and not by_label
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
    check_entries(table.name, table.shape)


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


def _solved(result: Fit, new: NewSamples, folds: Folds | None = None) -> Described:
    if isinstance(result, Factorization):
        return new_amounts(new.problem, result, new.batches, folds)
    found, loss = coordinates_of(new.problem, new.components, folds)
    return Described(Mixture(found, new.components.basis), loss, 0)


def held_out_loss(options: TransformOptions) -> float:
    """The mean loss on a tenth of the new samples' entries, with coordinates from the others."""
    with opened_samples(options) as new:
        return score_coordinates(
            new.problem, lambda folds: _solved(options.result, new, folds).mixture
        )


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
