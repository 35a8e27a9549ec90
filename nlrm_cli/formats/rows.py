"""One matrix on its way to a file, a run of rows at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table.labels import Labels


@dataclass(frozen=True, eq=False)
class Rows:
    name: str  # of its dataset in an HDF5 file
    shape: tuple[int, int]
    blocks: Iterable[Array]
    row_labels: Labels | None = None
    column_labels: Labels | None = None
    form: dict[str, Any] = field(default_factory=dict)  # as `input.form` in a report
