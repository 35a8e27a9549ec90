"""X itself, from a result's factors, in the order and the form that the user has."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from nlrm_cli.analysis.observed import (
    check_totals,
    fill_warnings,
    lying_as,
    positions,
    prepared_rows,
    thresholds_from,
)
from nlrm_cli.analysis.result_options import ReconstructOptions
from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.kernels.arrays import Array, oriented
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.model import Axis
from nlrm_cli.result import (
    Fit,
    Report,
    Result,
    as_dict,
    factors_of,
    input_of,
    model_of,
    new_report,
    no_data_lines,
    sample_side,
    state_of,
)
from nlrm_cli.result.annotations import Annotations
from nlrm_cli.result.state import FittedModel
from nlrm_cli.storage.rows import row_runs
from nlrm_cli.table import Table, as_table
from nlrm_cli.table.labels import Labels
from nlrm_cli.table.matching import made_unique

_SAME_SQUARES = 1e-4


@taking(ReconstructOptions)
def reconstruct(options: ReconstructOptions) -> Any:
    """Rebuild the matrix X of a result.

    After `normalize` or `log1p`, X is in the new units, and so is any observed entry that is kept.
    An AnnData comes back as a copy with ``layers["nlrm"]``, ``obsm["X_nlrm"]``, ``varm["nlrm"]``
    and ``uns["nlrm"]``. Parts also add their fractions to ``obs``, and ``varm["nlrm_scores"]``.

    Parameters
    ----------
    <options>

    Returns
    -------
    ndarray, or the type of `like`

    Examples
    --------
    >>> import numpy as np, nlrm
    >>> a = np.array([[1, 2, 3], [2, 4, 6], [3, 6, np.nan]])
    >>> result = nlrm.approximate(a, 1, missing="fit")
    >>> nlrm.reconstruct(result, fill=a).round(4)[2]
    array([3., 6., 9.])
    """
    fill, like = (
        None if given is None else lying_as(options.result, as_table(given))
        for given in (options.fill, options.like)
    )
    rebuilt = Reconstruction(
        options.result, options.components, fill, like, options.keep_zeros, options.axis
    )
    is_anndata = hasattr(options.like, "obs_names")
    if not is_anndata and (options.no_layer or options.key != ReconstructOptions.key):
        raise OptionError(
            "--key and --no-layer are for AnnData; give --like one, or leave them out"
        )
    turned = bool(like and like.transposed != getattr(options.like, "transposed", False))
    if options.no_layer:
        return _annotated(options.like, None, rebuilt.annotations(turned, options.key))
    x = np.empty(oriented(turned, *rebuilt.shape))
    top = 0
    for block in rebuilt.runs(turned):
        x[top : top + len(block)] = block
        top += len(block)
    if is_anndata:
        return _annotated(options.like, x, rebuilt.annotations(turned, options.key))
    return x if like is None else _as_type_of(options.like, x)


class Reconstruction:
    """Iterates over runs of X's rows. `report` describes those that have gone by."""

    def __init__(
        self,
        result: Fit,
        components: int | None = None,
        fill: Table | None = None,
        like: Table | None = None,
        keep_zeros: bool = False,
        axis: Axis | None = None,
        observed: Table | None = None,
    ) -> None:
        """Prepare X.

        `observed` holds the entries for `keep_zeros`, where they are not those of `like`.
        """
        self.components = result.rank if components is None else components
        if self.components > result.rank:
            raise OptionError(
                f"--components {components} is above the result's rank, {result.rank}"
            )
        self.result = result
        self.fills = fill is not None
        target = like or fill
        option = "--like" if like else "--fill"
        self.rows, self.columns = positions(result, target, option)
        left, right = map(np.array, factors_of(result))
        for factor, absent in zip((left, right), no_data_lines(result), strict=True):
            factor[absent] = np.nan
        self.left, self.right = self._at(left, self.rows), self._at(right, self.columns)
        self.shape = len(self.left), len(self.right)
        self.row_labels, self.column_labels = self._labels(target)
        self.observed = fill or (observed or like if keep_zeros else None)
        if self.observed:
            check_totals(result, self.observed)
        self.within: list[Array | slice] = [slice(None)] * 2
        if self.observed and self.observed is not target:
            self.within = self._places_in(self.observed)
        self.thresholds = (
            self._thresholds(self.observed, axis) if keep_zeros and self.observed else None
        )
        self.report: Report = new_report(
            "reconstruct",
            shape=list(self.shape),
            rank=result.rank,
            components=self.components,
            min_entry=None,
            negative_entries=0,
            filled_entries=0 if fill else None,
            kept_entries=0 if keep_zeros else None,
            zero_entries=0,
            units=_units(model_of(result)),
            warnings=fill_warnings(result, fill) if fill else [],
        )

    def __iter__(self) -> Iterator[Array]:
        return self.runs(turned=False)

    def runs(self, turned: bool) -> Iterator[Array]:
        """Yield runs of X's rows, or when `turned` of its columns, as rows."""
        left, right = oriented(turned, self.left, self.right)
        for rows, given in self._observed_runs(turned):
            x = left[rows] @ right.T
            x += 0.0  # which turns -0.0 into 0.0
            if given is None:
                self._note_signs(x)
            else:
                is_from_x = np.isnan(given)
                if self.thresholds:
                    of_rows, of_columns = oriented(turned, *self.thresholds)
                    is_from_x |= x > of_rows[rows, None] + of_columns
                    self.report["kept_entries"] += x.size - int(np.count_nonzero(is_from_x))
                else:
                    self.report["filled_entries"] += int(np.count_nonzero(is_from_x))
                self._note_signs(np.where(is_from_x, x, np.inf))
                x = np.where(is_from_x, x, given)
            self.report["zero_entries"] += x.size - int(np.count_nonzero(x))
            yield x

    def _note_signs(self, x: Array) -> None:
        least = float(np.fmin.reduce(x, axis=None))
        if least < np.inf:
            so_far = self.report["min_entry"]
            self.report["min_entry"] = least if so_far is None else min(least, so_far)
        if least < 0:
            self.report["negative_entries"] += int(np.count_nonzero(x < 0))

    def pixels_by_rows(self, side: int, height: int, width: int) -> None:
        """Reorder a side whose pixels run column by column."""
        order = np.arange(height * width).reshape(width, height).T.ravel()
        if side:
            self.right = self.right[order]
        else:
            self.left = self.left[order]

    def annotations(self, turned: bool, key: str) -> Annotations:
        """Return what is added to AnnData, whose cells are the columns of X if `turned`."""
        result = self.result
        report = as_dict(result.report)
        notes = {
            name: report[name] for name in ("nlrm_version", "command", "rank", "relative_residual")
        }
        model = model_of(result).as_report()
        notes |= {name: value for name, value in model.items() if value is not None}
        notes["keep_zeros"] = self.thresholds is not None
        of_cells, of_genes = oriented(turned, self.left, self.right)
        if isinstance(result, Result):
            notes["singular_values"] = s = result.s[: self.components]
            if turned:
                return Annotations(key, of_cells * s, self._at(result.U, self.rows), notes)
            return Annotations(key, of_cells, of_genes, notes)
        if turned != sample_side(result):  # the fit's samples are not the cells
            return Annotations(key, of_cells, of_genes, notes)
        cells, genes = oriented(turned, self.rows, self.columns)
        fractions = self._at(result.fractions.T if turned else result.fractions, cells)
        scores = self._at(result.scores if turned else result.scores.T, genes)
        names = result.names[: self.components]
        endings = made_unique([name.removeprefix("part_").replace("/", "_") for name in names])
        # The batches' own parts have no fractions.
        columns = {
            f"{key}_{ending}": column for ending, column in zip(endings, fractions.T, strict=False)
        }
        notes |= {"names": names, "columns": list(columns)}
        return Annotations(key, of_cells, of_genes, notes, columns, scores)

    def _at(self, factor: Array, places: Array) -> Array:
        """Return these rows of a factor. What was left out of the fit has no value."""
        rows = factor[places, : self.components]
        rows[places < 0] = np.nan
        return rows

    def _observed_runs(self, turned: bool) -> Iterator[tuple[slice, Array | None]]:
        """Return runs of the output's rows, each with its observed entries if those are wanted."""
        if not self.observed:
            return ((rows, None) for rows in row_runs(oriented(turned, *self.shape)))
        model = model_of(self.result)
        table = self.observed
        if turned:
            other_axis: Axis = "rows" if model.axis == "columns" else "columns"
            model = replace(model, axis=model.axis and other_axis)
            table = table.transpose()
        clip = input_of(self.result)["negative"] == "clip" and not self.fills
        runs = prepared_rows(table, model, clip)
        runs = runs if self.fills else self._as_fitted(runs, table)
        rows, columns = oriented(turned, *self.within)
        if not isinstance(rows, slice):
            was_fitted = (self.columns if turned else self.rows) >= 0
            if not np.array_equal(rows[was_fitted], np.arange(table.shape[0])):
                raise InputError(
                    f"{table.name}: it does not have the samples of --like, in their order; give "
                    "one file to both"
                )
            runs = _spread_out(runs, was_fitted)
        is_left_out = np.isnan((self.left if turned else self.right)[:, 0])
        return ((run, np.where(is_left_out, np.nan, given[:, columns])) for run, given in runs)

    def _as_fitted(
        self, runs: Iterator[tuple[slice, Array]], table: Table
    ) -> Iterator[tuple[slice, Array]]:
        """Pass the runs on, and then refuse values other than the fitted ones.

        Entries in other units, such as logged twice, would pass for observed ones.
        """
        result = self.result
        squares = 0.0
        norm = result.residual / result.relative_residual if result.relative_residual else 0
        comparable = sorted(table.shape) == sorted(result.shape) and not model_of(result).weights
        if not (comparable and norm):
            yield from runs
            return
        for rows, given in runs:
            squares += float(np.nansum(np.square(given / norm)))
            yield rows, given
        if abs(squares - 1) > _SAME_SQUARES:
            raise InputError(
                f"{table.name}: --keep-zeros needs the values that were fitted, "
                "and these are others; "
                "give --like that file, or pick its counts with --dataset"
            )

    def _labels(self, target: Table | None) -> tuple[Labels | None, Labels | None]:
        fitted = self.result.row_labels, self.result.column_labels
        if target and (target.row_labels or target.column_labels):
            return target.row_labels, target.column_labels
        return fitted

    def _places_in(self, observed: Table) -> list[Array | slice]:
        """Return where it has each row and column of the output.

        It may have more, as `raw/X` does.
        """
        within: list[Array | slice] = []
        for ours, theirs, length in zip(
            (self.rows, self.columns),
            positions(self.result, observed, "--fill" if self.fills else "--like"),
            self.result.shape,
            strict=True,
        ):
            places = np.full(length, -1)
            places[theirs[theirs >= 0]] = np.flatnonzero(theirs >= 0)
            if places[ours[ours >= 0]].min() < 0:
                raise InputError(
                    f"{observed.name}: it lacks rows or columns of --like; give one file to both"
                )
            within.append(slice(None) if np.array_equal(ours, theirs) else places[ours])
        return within

    def _thresholds(self, observed: Table, axis: Axis | None) -> tuple[Array, Array]:
        """Return one for each row and one for each column. The samples' are zeros."""
        fitted_axis = state_of(self.result).samples
        axis = axis or fitted_axis or observed.samples
        if axis is None:
            raise OptionError(
                "--keep-zeros has to know which way the samples lie; add --axis rows if each row "
                "is a sample, or --axis columns"
            )
        side = int(axis == "rows")  # of the features
        stored = self.result.model_arrays.get("zero_thresholds") if axis == fitted_axis else None
        if stored is None:
            of_features = thresholds_from(observed, self.result, axis)[self.within[side]]
        else:
            of_features = stored[self.columns if side else self.rows]
        return oriented(side, of_features, np.zeros(self.shape[1 - side]))


def _spread_out(runs: Iterator[tuple[slice, Array]], known: Array) -> Iterator[tuple[slice, Array]]:
    """Yield the runs with rows of NaN where the output has a row that was left out of the fit."""
    places = np.flatnonzero(known)
    top = 0
    for rows, given in runs:
        bottom = len(known) if rows.stop == len(places) else places[rows.stop]
        wider = np.full((bottom - top, given.shape[1]), np.nan)
        wider[places[rows] - top] = given
        yield slice(top, bottom), wider
        top = bottom


def _units(model: FittedModel) -> str | None:
    steps = [f"normalised to a total of {model.normalize_to:g}"] if model.normalize else []
    if model.log1p:
        steps.append("logged")
    return " and then ".join(steps) or None


def _annotated(like: Any, x: Array | None, added: Annotations) -> Any:
    cells = like.copy()
    cells.obs = cells.obs.drop(
        columns=list(cells.uns.get(added.key, {}).get("columns", ())), errors="ignore"
    )
    for group, name, value in added.elements():
        getattr(cells, group)[name] = value
    if x is not None:
        cells.layers[added.key] = x
    return cells


def _as_type_of(like: Any, x: Array) -> Any:
    if hasattr(like, "columns") and hasattr(like, "index"):
        return type(like)(x, index=like.index, columns=like.columns)
    if isinstance(like, Table) and like.form and like.form.get("three_dimensional"):
        cube = (x.T if like.transposed else x).reshape(like.form["shape"])
        return np.moveaxis(cube, -1, like.form["band_axis"])
    return x.reshape(like.shape) if getattr(like, "ndim", 2) == 3 else x
