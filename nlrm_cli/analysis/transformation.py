"""Describe new samples with the components of a result."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from nlrm_cli.analysis.new_amounts import Described, new_amounts
from nlrm_cli.analysis.new_samples import NewSamples, opened_samples
from nlrm_cli.analysis.observed import prepared_rows
from nlrm_cli.analysis.result_options import TransformOptions
from nlrm_cli.diagnostics.description import describe_loss, fitted_model
from nlrm_cli.diagnostics.intervals.limits import check_entries
from nlrm_cli.diagnostics.intervals.of_results import limits_for_new
from nlrm_cli.errors import OptionError
from nlrm_cli.kernels.arrays import Array, oriented, row_dots
from nlrm_cli.kernels.blocks import Block, Folds, Partial, combine
from nlrm_cli.model.entries import is_whole_numbers
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.amounts import inexact_warnings
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.model import Axis
from nlrm_cli.options.progress import Progress
from nlrm_cli.options.settings import MissingRule
from nlrm_cli.result import (
    Factorization,
    Fit,
    input_of,
    model_of,
    names_of,
    new_report,
    parts_of,
)
from nlrm_cli.result.intervals import interval_table
from nlrm_cli.result.report_types import TransformReport
from nlrm_cli.result.stored_state import read_model
from nlrm_cli.solver.coordinates import coordinates_of, score_coordinates
from nlrm_cli.storage.residuals import errors
from nlrm_cli.table import Table, as_table
from nlrm_cli.table.labels import Labels, counted, first_few, listed, name_of
from nlrm_cli.table.matching import Match
from nlrm_cli.table.scene import has_scene

_MOST_ROUNDS = 6
_SHARES_SETTLED = 2e-3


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


def features_of(transformation: Transformation) -> tuple[Labels | None, int]:
    assert transformation._new
    table, components = transformation._new
    return table.column_labels, len(components)


def filled_samples(transformation: Transformation) -> Iterator[Array]:
    """Yield runs of the samples as rows, with their holes filled."""
    assert transformation._new
    table, components = transformation._new
    coordinates = transformation._whole
    if coordinates is None:  # as in a pickle from before there were batches
        coordinates = transformation.coordinates
    model = replace(read_model(transformation.report), axis="rows")
    clip = transformation.report["input"]["negative"] == "clip"
    for rows, given in prepared_rows(table, model, clip, transformation._learned):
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
    options.announce(Progress("transforming"))
    table = as_table(options.new)
    options = replace(options, new=table)
    if options.intervals:
        _check_intervals(options.result, table)
    # A sample's total includes what its holes hide, which only its fit can tell.
    shares = None
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        with opened_samples(options, shares) as new:
            solved = _solved(options.result, new)
            if rounds_left and new.problem.model.normalizes and new.problem.as_read.holes:
                before = shares
                shares = _observed_shares(new.problem, solved.factors)
                if before is None or np.abs(shares / before - 1).max() > _SHARES_SETTLED:
                    continue
            return _transformation(options, table, new, solved)
    raise AssertionError("the last round always returns")


def held_out_loss(options: TransformOptions) -> float:
    """Return the mean loss on a tenth of the new samples' entries, as the others predict them."""
    with opened_samples(options) as new:
        return score_coordinates(
            new.problem, lambda hidden: _solved(options.result, new, hidden).factors
        )


def _solved(result: Fit, new: NewSamples, hidden: Folds | None = None) -> Described:
    if isinstance(result, Factorization):
        return new_amounts(new.problem, result, new.batches, hidden)
    coordinates, loss = coordinates_of(new.problem, new.components, hidden)
    return Described(Factors(coordinates, new.components.basis), loss)


def _transformation(
    options: TransformOptions, table: Table, new: NewSamples, solved: Described
) -> Transformation:
    result = options.result
    problem = new.problem
    match = new.match
    measured = errors(problem.matrix, *solved.factors)
    squares = problem.as_fitted.rows.squares
    relative_residual = float(problem.relative(measured.residual))
    with_new_batches = problem.in_units(solved.factors.amounts)
    coordinates = np.zeros((len(with_new_batches), result.rank))
    coordinates[:, : with_new_batches.shape[1]] = with_new_batches[:, : result.rank]
    fitted = model_of(result)
    report = new_report(
        "transform",
        input=new.described,
        model=replace(
            fitted_model(problem, 0.0), axis=fitted.axis, shrink=fitted.shrink
        ).as_report(),
        axis=new.axis,
        rank=result.rank,
        samples=len(coordinates),
        relative_residual=relative_residual,
        sample_residuals=np.sqrt(measured.row_squares / np.where(squares > 0, squares, 1)).tolist(),
        loss=describe_loss(problem, solved.loss),
        matched_by="label" if new.by_label else "position",
        missing_features=match.lacking,
        unused_features=match.unused,
        warnings=list(_warnings(options, table, new, solved)),
    )
    labels = problem.table.row_labels
    intervals = None
    if options.intervals and isinstance(result, Factorization):
        limits = limits_for_new(problem, result, solved.factors, solved.allowed)
        intervals = interval_table("sample", list(names_of(result)), labels, coordinates, limits)
    return Transformation(
        coordinates,
        labels,
        relative_residual,
        report,
        _new=(problem.table, solved.factors.profiles),
        _whole=with_new_batches,
        _learned=problem.learned,
        amount_intervals=intervals,
    )


def _check_intervals(result: Fit, table: Table) -> None:
    if not isinstance(result, Factorization):
        raise OptionError(
            "--intervals is for the amounts of parts; leave it out, or give a result of parts"
        )
    if "amount_limits" not in result.model_arrays and parts_of(result).has_free_entries:
        raise OptionError(
            "the result does not know which other parts would fit as well; fit it again with "
            "--intervals"
        )
    check_entries(table.name, table.shape)


def _observed_shares(problem: Problem, factors: Factors) -> Array:
    """Return the share of each sample's fitted total that lies on its observed features."""
    coordinates = problem.in_units(factors.amounts)
    shared = factors.profiles, problem.model.log1p
    observed, whole = problem.matrix.map_reduce(_fitted_totals, (coordinates,), shared).stacked
    return np.where(observed > 0, observed, 1) / np.where(observed > 0, whole, 1)


def _fitted_totals(block: Block, coordinates: Array, basis: Array, is_logged: bool) -> Partial:
    def of_piece(rows: slice) -> Partial:
        x = np.maximum(coordinates[rows] @ basis.T, 0)
        x = np.expm1(x.clip(max=50)) if is_logged else x
        is_observed = block.tile(rows)[1] > 0
        return Partial((row_dots(x, is_observed), x.sum(axis=1)))

    return combine(map(of_piece, block.dense_pieces()))


def _warnings(
    options: TransformOptions, table: Table, new: NewSamples, solved: Described
) -> Iterator[str]:
    result = options.result
    problem = new.problem
    axis = new.axis
    model = model_of(result)
    yield from problem.warnings
    yield from inexact_warnings(solved.inexact)
    was_logged_already = input_of(result).get("looks_logged") and not model.log1p
    if was_logged_already and is_whole_numbers(problem.matrix):
        yield (
            "the result was fitted on values that look logged, and these are whole numbers; "
            "normalise and log them in the same way, or fit the counts with --normalize --log1p"
        )
    yield from _about_unmatched(new.match, options.missing)
    if not new.by_label and axis != (options.axis or model.axis or table.samples or "rows"):
        yield (
            f"by its shape alone, its {axis} were taken for the new samples; if that is right, say "
            f"so with --axis {axis}"
        )
    yield from _about_guesses(problem, solved.factors, axis)
    if new.batches and (count := solved.factors.amounts.shape[1] - result.rank):
        yield (
            f"{counted(count, 'new batch', 'new batches')} learned a part of "
            f"{'its' if count == 1 else 'their'} own, which the residuals include and the "
            "coordinates leave out"
        )


def _about_unmatched(match: Match, missing: MissingRule) -> Iterator[str]:
    if match.lacking:
        treatment = "fitted around" if missing == "fit" else "read as zero"
        yield (
            f"{counted(len(match.lacking), 'feature')} missing from the new data, and {treatment}: "
            f"{listed(match.lacking)}"
        )
    if match.unused:
        yield (
            f"{counted(len(match.unused), 'feature')} unknown to the result, and left out: "
            f"{listed(match.unused)}"
        )


def _about_guesses(problem: Problem, factors: Factors, axis: Axis) -> Iterator[str]:
    """Warn of samples that say too little, and of entries that the components cannot give."""
    survey = problem.as_read
    table = problem.table
    features, rank = factors.profiles.shape
    if rank > features:  # as in a library, of which each sample uses few
        rank = int(np.count_nonzero(factors.amounts, axis=1).max())
    sample, feature = oriented(axis == "columns", "row", "column")
    observed = features - survey.rows.holes
    # A scene's pixels with no data at all are no fault.
    thin = np.flatnonzero(np.where(observed > 0, observed < rank, not has_scene(table.form)))
    if len(thin):
        names = first_few([name_of(sample, int(i), table.row_labels) for i in thin])
        yield (
            f"{counted(len(thin), 'new sample')} with fewer observed entries than the rank: "
            f"{names}. The coordinates and filled values there are guesses"
        )
    unreached = np.flatnonzero((survey.columns.nonzeros > 0) & ~factors.profiles.any(axis=1))
    if len(unreached) and problem.objective.loss.positive:
        names = first_few([name_of(feature, int(j), table.column_labels) for j in unreached])
        yield (
            f"{counted(len(unreached), 'feature')} with counts here but empty at the fit: {names}. "
            "They cannot be rebuilt, and are left out of the loss"
        )
