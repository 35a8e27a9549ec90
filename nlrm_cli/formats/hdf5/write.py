"""Write HDF5 files: a plain matrix, and AnnData."""

import io
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats.rows import Rows
from nlrm_cli.host.extras import require
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table.labels import Labels
from nlrm_cli.version import __version__

# The samples' coordinates, the features' loadings, and what made them.
Annotations = tuple[Array, Array, dict[str, Any]]


def write_hdf5(path: Path, rows: Rows) -> None:
    with new_hdf5(path, rows.row_labels, rows.column_labels) as file:
        _write_blocks(file, rows.name, rows, "<f8")


@contextmanager
def new_hdf5(path: Path, row_labels: Labels | None, column_labels: Labels | None) -> Iterator[Any]:
    import h5py

    with _opened(path, "w") as file:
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


def write_anndata(path: Path, rows: Rows, annotations: Annotations, like: str | None) -> None:
    """With `like`, a copy of that file with one layer more. The rows are its cells."""
    write = require("anndata", "writing AnnData").io.write_elem
    if like:
        shutil.copyfile(like, path)
    with _opened(path, "r+" if like else "w") as file:
        if not like:
            file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
            write(file, "obs", _frame(rows.row_labels, rows.shape[0]))
            write(file, "var", _frame(rows.column_labels, rows.shape[1]))
        for group in "layers", "obsm", "varm", "uns":
            if group not in file:
                write(file, group, {})
            elif hasattr(file[group], "dtype"):
                raise InputError(
                    f"{like}: it has the layout of AnnData before 0.7; save it again with anndata"
                )
        file["layers"].pop("nlrm", None)
        layer = _write_blocks(
            file["layers"], "nlrm", rows, "<f4" if _fits_float32(annotations) else "<f8"
        )
        layer.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
        if not like:
            file["X"] = layer  # a second name for the same bytes
        for group, key, value in zip(
            ("obsm", "varm", "uns"), ("X_nlrm", "nlrm", "nlrm"), annotations, strict=True
        ):
            write(file[group], key, value)


def _fits_float32(annotations: Annotations) -> bool:
    size = np.abs(annotations[0]).max() * np.abs(annotations[1]).max()
    return bool(size == 0 or 1e-20 < size < 1e30)


def _frame(labels: Labels | None, count: int) -> Any:
    import pandas as pd

    labels = labels or Labels.of(range(count))
    titles = [title or f"label_{k + 1}" for k, title in enumerate(labels.titles)]
    columns = {
        title.replace("/", "_"): np.array(field, object)
        for title, field in zip(titles[1:], labels.fields[1:], strict=True)
    }
    return pd.DataFrame(columns, pd.Index(labels.fields[0], dtype=object), dtype=object)


def _write_blocks(group: Any, name: str, rows: Rows, dtype: str) -> Any:
    dataset, top = group.create_dataset(name, rows.shape, dtype, track_times=False), 0
    for block in rows.blocks:
        dataset[top : top + len(block)] = block.astype(dtype, copy=False)
        top += len(block)
    return dataset


@contextmanager
def _opened(path: Path, mode: str) -> Iterator[Any]:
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
