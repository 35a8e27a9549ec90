"""A matrix with what is known about it: labels, origin, and what was assumed in reading it."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import Array, oriented
from nlrm_cli.options.model import Axis
from nlrm_cli.table.groups import Groups
from nlrm_cli.table.labels import Labels, first_few, name_of

_ALIASES = {
    "symbols": re.compile(
        r"((gene|hgnc|mgi)[_. ]?)?symbols?|(gene|feature)[_. ]?(short_)?names?", re.I
    ),
    "ids": re.compile(r"((ensembl[_. ]?)?gene|feature|ensembl)[_. ]?ids?|ensembl|accession", re.I),
}


@dataclass(frozen=True, eq=False)
class ImageLayout:
    """How each column folds back into a picture."""

    height: int
    width: int
    white: float | None = None  # the value of a full-brightness pixel, where the files say
    column_major: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """`data` is a NumPy array, a SciPy sparse array, or a `Source` that reads a file on demand."""

    data: Any
    row_labels: Labels | None = None
    column_labels: Labels | None = None
    path: str | None = None
    format: str = "array"
    assumed: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    images: ImageLayout | None = None
    line_numbers: Array | None = None  # in a text file, the line of each of the file's rows
    transposed: bool = False
    read_seconds: float = 0.0
    samples: Axis | None = None  # which way the samples lie, where the format says
    form: dict[str, Any] | None = None  # what a result has to remember, as `input.form`
    symbols: tuple[str, ...] | None = None  # of the features, where their labels are only ids
    numbered: tuple[bool, bool] = (False, False)  # whether pandas calls each side 0, 1, 2, ...
    ids: tuple[str, ...] | None = None  # of the features, where their labels are symbols
    annotations: Mapping[str, Groups] | None = None  # of the samples, by title

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.data.shape if hasattr(self.data, "shape") else np.shape(self.data)
        return int(rows), int(columns)

    @property
    def name(self) -> str:
        """What a message calls this matrix."""
        return "standard input" if self.path == "-" else self.path or "the matrix"

    def holds(self, kind: str) -> bool:
        """Say whether its form is that of "cells", a "cube" or "images"."""
        return self.form is not None and self.form["kind"] == kind

    def transpose(self) -> "Table":
        return replace(
            self,
            data=self.data.T,
            row_labels=self.column_labels,
            column_labels=self.row_labels,
            images=None,
            transposed=not self.transposed,
            samples=self.samples and ("rows" if self.samples == "columns" else "columns"),
            numbered=self.numbered[::-1],
        )

    def lines(self, side: int) -> "Names":
        labels = self.column_labels if side else self.row_labels
        aliases = (self.symbols, self.ids) if side == (self.samples == "rows") else ()
        return Names(
            labels, self.shape[side] if self.numbered[side] else None, tuple(filter(None, aliases))
        )

    def taking(self, rows: Array, columns: Array, data: Any) -> "Table":
        """Return these rows and columns, whose entries are `data`."""
        numbers = self.line_numbers
        rows_of_file = columns if self.transposed else rows
        samples, features = oriented(self.samples != "rows", rows, columns)
        return replace(
            self,
            data=data,
            symbols=self.symbols and tuple(self.symbols[i] for i in features),
            ids=self.ids and tuple(self.ids[i] for i in features),
            annotations=self.annotations
            and {title: groups.taking(samples) for title, groups in self.annotations.items()},
            row_labels=self.row_labels and self.row_labels.taking(rows),
            column_labels=self.column_labels and self.column_labels.taking(columns),
            line_numbers=None if numbers is None else numbers[rows_of_file],
        )

    def warnings_with_name(self) -> list[str]:
        return [f"{self.name}: {warning}" for warning in self.warnings]

    def place(self, row: int, column: int) -> str:
        """Say where an entry stands in the input as its owner sees it, before any transposing."""
        if self.transposed:
            return self.transpose().place(column, row)
        line = "" if self.line_numbers is None else f"line {self.line_numbers[row]}: "
        names = name_of("row", row, self.row_labels), name_of("column", column, self.column_labels)
        return line + ", ".join(names)


class Names(NamedTuple):
    """What the rows of a matrix, or its columns, are called."""

    labels: Labels | None
    numbered: int | None = None  # how many there are, if they have pandas's default labels
    aliases: tuple[Sequence[str], ...] = ()  # other names for each, such as a gene's symbol or ID


def as_table(a: Any) -> Table:
    """Wrap whatever a Python caller passed. A DataFrame or an AnnData keeps its labels."""
    if isinstance(a, Table):
        return a
    if isinstance(a, str | os.PathLike):
        raise InputError(f"{a}: this is a path; pass nlrm.read_matrix(path)")
    if hasattr(a, "obs_names") and hasattr(a, "X"):
        if a.isbacked:
            raise InputError(f"{a.filename}: it is backed; pass nlrm.read_matrix(path)")
        labels = _index_labels(a.obs_names), _index_labels(a.var_names)
        return Table(
            a.X, *labels, samples="rows", form={"kind": "cells"}, **about_cells(a.obs, a.var)
        )
    if hasattr(a, "to_numpy") and hasattr(a, "columns") and hasattr(a, "index"):
        if text := [repr(name) for name, dtype in a.dtypes.items() if dtype.kind not in "biufc"]:
            raise InputError(
                f"the DataFrame has columns that are not numbers ({first_few(text)}); "
                "move them to the index, or drop them"
            )
        values = a.to_numpy()
        if values.dtype == object:
            values = a.to_numpy(dtype=float, na_value=np.nan)
        return labels_of_frame(a, values)
    if isinstance(a, np.ndarray) and a.ndim == 3:
        form = {"kind": "cube", "shape": list(a.shape), "band_axis": 2, "three_dimensional": True}
        return Table(a.reshape(-1, a.shape[2]) if a.size else a, samples="rows", form=form)
    return Table(a)


def labels_of_frame(frame: Any, values: Any) -> Table:
    rows, columns = _index_labels(frame.index), _index_labels(frame.columns)
    return Table(values, rows, columns, numbered=(rows is None, columns is None))


def alias_columns(titles: Iterable[object]) -> dict[str, str]:
    """Return which of an AnnData's `var` columns hold the genes' `symbols`, and their `ids`."""
    matches = (
        (key, str(title))
        for title in list(titles)[::-1]
        for key, fits in _ALIASES.items()
        if fits.fullmatch(str(title))
    )
    return dict(matches)


def about_cells(obs: Any, var: Any) -> dict[str, Any]:
    """Return the fields of a `Table` that these two frames fill."""
    aliases = {
        key: tuple(map(str, var[title])) for key, title in alias_columns(var.columns).items()
    }
    groups = {str(title): Groups.of_series(column) for title, column in obs.items()}
    return aliases | {
        "annotations": {title: grouping for title, grouping in groups.items() if grouping}
    }


def _index_labels(index: Any) -> Labels | None:
    if type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1):
        return None
    fields = tuple(tuple(map(str, index.get_level_values(i))) for i in range(index.nlevels))
    return Labels(fields, tuple("" if name is None else str(name) for name in index.names))
