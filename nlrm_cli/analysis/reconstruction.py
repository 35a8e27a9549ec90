"""X itself, from a result's factors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.labels import name_of
from nlrm_cli.matrix.rows import dense_rows, row_runs
from nlrm_cli.matrix.source import Source
from nlrm_cli.matrix.storage import as_source
from nlrm_cli.result import Report, Result, new_report
from nlrm_cli.settings import check_whole
from nlrm_cli.table import Table, as_table


def reconstruct(result: Result, components: int | None = None, fill: Any = None) -> Array:
    """X as a dense array.

    With `components`, the sum of the first so many, which may have negative entries. With `fill`,
    that matrix with its holes (NaN) taken from X and its other entries kept.
    """
    x, row = np.empty(result.shape), 0
    for block in Reconstruction(result, components, None if fill is None else as_table(fill)):
        x[row : row + len(block)] = block
        row += len(block)
    return x


class Reconstruction:
    """Iterates over runs of X's rows. `report` describes those that have gone by."""

    def __init__(self, result: Result, components: int | None, fill: Table | None) -> None:
        self.result, self.fill = result, fill
        self.components = result.rank if components is None else components
        check_whole("--components", self.components, least=1)
        if self.components > result.rank:
            raise OptionError(
                f"--components {components} is above the result's rank, {result.rank}"
            )
        self.source = fill and _matching_source(result, fill)
        self.report: Report = new_report(
            "reconstruct",
            shape=list(result.shape),
            rank=result.rank,
            components=self.components,
            min_entry=None,
            negative_entries=0,
            filled_entries=0 if fill else None,
            warnings=_fill_warnings(result, fill) if fill else [],
        )

    def __iter__(self) -> Iterator[Array]:
        result, first, report = self.result, slice(self.components), self.report
        runs: Any = ((rows, None) for rows in row_runs(result.shape))
        for rows, given in (
            dense_rows(self.source, self.fill.name) if self.source and self.fill else runs
        ):
            x = (result.U[rows, first] * result.s[first]) @ result.Vt[first] + 0.0
            ours = x
            if given is not None:
                holes = np.isnan(given)
                ours, x = x[holes], np.where(holes, x, given)
                report["filled_entries"] += ours.size
            if ours.size:
                least = report["min_entry"]
                report["min_entry"] = float(ours.min(initial=np.inf if least is None else least))
                report["negative_entries"] += int(np.count_nonzero(ours < 0))
            yield x


def _fill_warnings(result: Result, fill: Table) -> list[str]:
    warnings, fitted = [*fill.warnings, *result.warnings], result.report["input"]
    if fitted["missing_entries"] and fitted["missing"] == "zero":
        warnings.append(
            "the result took its holes for zeros, which pulls the filled values down; "
            "approximate again with --missing fit"
        )
    return list(dict.fromkeys(warnings))


def _matching_source(result: Result, fill: Table) -> Source:
    source = as_source(fill.data, fill.name)
    if source.shape != result.shape:
        raise InputError(
            f"{fill.name}: it is {source.shape[0]:,} x {source.shape[1]:,} and the result is "
            f"{result.shape[0]:,} x {result.shape[1]:,}; give --fill the matrix that was fitted, "
            "with the same input options"
        )
    for kind, saved, given in (
        ("row", result.row_labels, fill.row_labels),
        ("column", result.column_labels, fill.column_labels),
    ):
        if saved and given and saved.fields[0] != given.fields[0]:
            index = next(i for i, name in enumerate(saved.fields[0]) if name != given.fields[0][i])
            raise InputError(
                f"{fill.name}: {name_of(kind, index, given)} is {saved[index]!r} in the result; "
                "give --fill the matrix that was fitted, in the same order"
            )
    return source
