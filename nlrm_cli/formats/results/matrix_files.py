"""Write one matrix, a run of rows at a time, as CSV, NPY or HDF5."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.errors import OptionError
from nlrm_cli.formats.text.write import csv_lines
from nlrm_cli.labels import Labels
from nlrm_cli.version import __version__

OutputFormat = Literal["npy", "csv", "h5"]

_FORMAT_OF_SUFFIX: dict[str, OutputFormat] = {
    ".npy": "npy",
    ".csv": "csv",
    ".h5": "h5",
    ".hdf5": "h5",
}
_TABLE_FORMATS = ("text", "gct", "excel")


@dataclass(frozen=True, eq=False)
class Rows:
    name: str  # of its dataset in an HDF5 file
    shape: tuple[int, int]
    blocks: Iterable[Array]
    row_labels: Labels | None = None
    column_labels: Labels | None = None


def format_named_by(path: str, asked: OutputFormat | None) -> OutputFormat | None:
    named = _FORMAT_OF_SUFFIX.get(Path(path).suffix.lower())
    if named and asked and named != asked:
        raise OptionError(f"--format {asked} contradicts the ending of {path}; change one of them")
    return named or asked


def format_like(input_format: str) -> OutputFormat:
    """Those who gave a table get tables back."""
    return "csv" if input_format in _TABLE_FORMATS else "npy"


def write_matrix(path: Path, format: OutputFormat, rows: Rows) -> None:
    if format != "h5":
        with path.open("wb") as stream:
            stream_matrix(stream, format, rows)
        return
    with new_hdf5(path, rows.row_labels, rows.column_labels) as file:
        dataset, top = file.create_dataset(rows.name, rows.shape, "<f8", track_times=False), 0
        for block in rows.blocks:
            dataset[top : top + len(block)] = block
            top += len(block)


def stream_matrix(stream: IO[bytes], format: OutputFormat, rows: Rows) -> None:
    if format == "csv":
        stream.writelines(
            map(str.encode, csv_lines(rows.blocks, rows.row_labels, rows.column_labels))
        )
        return
    header = {"descr": "<f8", "fortran_order": False, "shape": rows.shape}
    np.lib.format.write_array_header_1_0(stream, header)
    for block in rows.blocks:
        stream.write(np.ascontiguousarray(block, "<f8").data)


@contextmanager
def new_hdf5(path: Path, row_labels: Labels | None, column_labels: Labels | None) -> Iterator[Any]:
    import h5py

    with _PatientFile(path, "w+") as stream, h5py.File(stream, "w") as file:
        file.attrs["nlrm_version"] = __version__
        for name, labels in ("rows", row_labels), ("columns", column_labels):
            if labels:
                cells = np.array(labels.fields, dtype=object).T
                cells = cells[:, 0] if len(labels.fields) == 1 else cells
                stored = file.create_dataset(
                    name, data=cells, dtype=h5py.string_dtype(), track_times=False
                )
                stored.attrs["titles"] = list(labels.titles)
        yield file
    if stream.failure:
        raise stream.failure


class _PatientFile(io.FileIO):
    """Keeps a failure such as a full disk for afterwards, since HDF5 can crash on meeting one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


def component_labels(rank: int) -> Labels:
    return Labels.of((f"component_{j}" for j in range(1, rank + 1)), "component")
