"""Write HDF5 files, so that a full disk is an error and no crash."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.formats.rows import Rows
from nlrm_cli.table.labels import Labels
from nlrm_cli.version import __version__


class Hdf5Draft(NamedTuple):
    """An open `h5py.File`, and the stream under it."""

    file: Any
    stream: "_PatientFile"

    def write_blocks(self, name: str, rows: Rows, dtype: str) -> Any:
        """Write a dataset a run of rows at a time, and return it."""
        dataset = self.file.create_dataset(name, rows.shape, dtype, track_times=False)
        top = 0
        for block in rows.blocks:
            dataset[top : top + len(block)] = block.astype(dtype, copy=False)
            self.stream.raise_any_failure()  # or the rest would pile up in memory
            top += len(block)
        return dataset


def write_hdf5(path: Path, rows: Rows) -> None:
    with new_hdf5(path, rows.row_labels, rows.column_labels) as draft:
        draft.write_blocks(rows.name, rows, "<f8")


@contextmanager
def new_hdf5(
    path: Path, row_labels: Labels | None, column_labels: Labels | None
) -> Iterator[Hdf5Draft]:
    import h5py

    with opened_to_write(path, "w") as draft:
        draft.file.attrs["nlrm_version"] = __version__
        for name, labels in ("rows", row_labels), ("columns", column_labels):
            if labels:
                cells = np.array(labels.fields, dtype=object).T
                cells = cells[:, 0] if len(labels.fields) == 1 else cells
                stored = draft.file.create_dataset(
                    name, data=cells, dtype=h5py.string_dtype(), track_times=False
                )
                stored.attrs["titles"] = list(labels.titles)
        yield draft


@contextmanager
def opened_to_write(path: Path, mode: str) -> Iterator[Hdf5Draft]:
    import h5py

    with _PatientFile(path, "w+" if mode == "w" else mode) as stream:
        try:
            with h5py.File(stream, mode) as file:
                yield Hdf5Draft(file, stream)
        except ValueError as error:
            if "embedded NULL" in str(error):
                raise OSError("a label has a NUL character, which HDF5 cannot store") from None
            raise
        stream.raise_any_failure()


class _PatientFile(io.FileIO):
    """Hides a failure such as a full disk from HDF5, which can crash on meeting one.

    HDF5 also crashes if it reads back other bytes than it wrote. So from the failure on, what it
    writes is kept in memory.
    """

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []  # each with its offset

    def raise_any_failure(self) -> None:
        if self._failure:
            raise self._failure

    def write(self, data: Any) -> int:
        offset = self.tell()
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        if self._failure:
            self._unwritten.append((offset, bytes(whole)))
            self.seek(offset + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        wanted = memoryview(buffer).cast("B")
        count = super().readinto(wanted) or 0
        if not self._failure:
            return count
        stop = start + len(wanted)
        wanted[count:] = bytes(len(wanted) - count)
        for offset, data in self._unwritten:
            first = max(offset, start)
            last = min(offset + len(data), stop)
            if first < last:
                wanted[first - start : last - start] = data[first - offset : last - offset]
        self.seek(stop)
        return len(wanted)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error
            return size or 0
