"""Write HDF5 files, so that a full disk is an error and no crash."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nlrm_cli.formats.rows import Rows
from nlrm_cli.table.labels import Labels
from nlrm_cli.version import __version__


def write_hdf5(path: Path, rows: Rows) -> None:
    with new_hdf5(path, rows.row_labels, rows.column_labels) as file:
        write_blocks(file, rows.name, rows, "<f8")


@contextmanager
def new_hdf5(path: Path, row_labels: Labels | None, column_labels: Labels | None) -> Iterator[Any]:
    import h5py

    with opened_to_write(path, "w") as file:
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


def write_blocks(group: Any, name: str, rows: Rows, dtype: str) -> Any:
    dataset, top = group.create_dataset(name, rows.shape, dtype, track_times=False), 0
    for block in rows.blocks:
        dataset[top : top + len(block)] = block.astype(dtype, copy=False)
        top += len(block)
    return dataset


@contextmanager
def opened_to_write(path: Path, mode: str) -> Iterator[Any]:
    import h5py

    with _PatientFile(path, "w+" if mode == "w" else mode) as stream:
        try:
            with h5py.File(stream, mode) as file:
                yield file
        except Exception:
            if not stream.failure:  # or else HDF5 only tripped over what was not written
                raise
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
