"""A matrix with what is known about it: labels, origin, and what was assumed in reading it."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.errors import InputError
from nlrm_cli.labels import Labels, first_few, name_of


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

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.data.shape[0]), int(self.data.shape[1])

    @property
    def name(self) -> str:
        """What a message calls this matrix."""
        return "standard input" if self.path == "-" else self.path or "the matrix"

    def transpose(self) -> "Table":
        return replace(
            self,
            data=self.data.T,
            row_labels=self.column_labels,
            column_labels=self.row_labels,
            images=None,
            transposed=not self.transposed,
        )

    def place(self, row: int, column: int) -> str:
        """Where an entry stands in the input as its owner sees it, before any transposing."""
        if self.transposed:
            return self.transpose().place(column, row)
        line = "" if self.line_numbers is None else f"line {self.line_numbers[row]}: "
        names = name_of("row", row, self.row_labels), name_of("column", column, self.column_labels)
        return line + ", ".join(names)


def as_table(a: Any) -> Table:
    """Wrap whatever a Python caller passed. A DataFrame or an AnnData keeps its labels."""
    if isinstance(a, Table):
        return a
    if isinstance(a, str | os.PathLike):
        raise InputError(f"{a}: this is a path; pass nlrm_cli.read_matrix(path)")
    if hasattr(a, "obs_names") and hasattr(a, "X"):
        if a.isbacked:
            raise InputError(f"{a.filename}: it is backed; pass nlrm_cli.read_matrix(path)")
        return Table(a.X, _index_labels(a.obs_names), _index_labels(a.var_names))
    if hasattr(a, "to_numpy") and hasattr(a, "columns") and hasattr(a, "index"):
        if text := [repr(name) for name, dtype in a.dtypes.items() if dtype.kind not in "biufc"]:
            raise InputError(
                f"the DataFrame has columns that are not numbers ({first_few(text)}); "
                "move them to the index, or drop them"
            )
        values = a.to_numpy()
        if values.dtype == object:
            values = a.to_numpy(dtype=float, na_value=np.nan)
        return Table(values, _index_labels(a.index), _index_labels(a.columns))
    return Table(a)


def _index_labels(index: Any) -> Labels | None:
    if type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1):
        return None
    fields = tuple(tuple(map(str, index.get_level_values(i))) for i in range(index.nlevels))
    return Labels(fields, tuple("" if name is None else str(name) for name in index.names))
