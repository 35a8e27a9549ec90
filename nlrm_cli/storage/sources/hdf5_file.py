"""Dense datasets and compressed-sparse groups in an HDF5 file, read in place."""

import itertools
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.host import system
from nlrm_cli.host.extras import require
from nlrm_cli.kernels.arrays import Array, Values
from nlrm_cli.storage.sources.cube import Cube
from nlrm_cli.storage.sources.in_memory import canonical_rows, check_indices
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.stamp import Stamp
from nlrm_cli.storage.sources.unpacked import Packing, cf_packing

# Past this, one stripe of chunks across the rows is too much to hold, so the other way is tried.
_LARGEST_STRIPE_BYTES = 32 * 2**20


def open_hdf5(path: str) -> Any:
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        held_by_another = isinstance(error, BlockingIOError) and not system.was_handed_lock(path)
        if held_by_another or "lock" not in str(error):
            raise
        return h5py.File(path, "r", locking=False)  # the lock is ours, or there are none here


def files_behind(dataset: Any) -> list[str]:
    """Return the files that hold a virtual or external dataset's values.

    HDF5 looks for raw external data in the working folder, and for the rest beside the file.
    """
    if dataset.is_virtual:
        home = str(dataset.file.filename)
        names = (source.file_name for source in dataset.virtual_sources())
        return [
            home if name == "." else os.path.join(os.path.dirname(home), name) for name in names
        ]
    return [file for file, _, _ in dataset.external or ()]


class _Node:
    """Opens its file for each read, so that it pickles and holds no lock in between."""

    def __init__(self, node: Any, datasets: list[Any], keep_open: bool = False) -> None:
        self.file = node.file.filename
        self.name = node.name
        self.needs_filters = any(map(load_filters, datasets))
        self.compressed = any(dataset.id.get_create_plist().get_nfilters() for dataset in datasets)
        # A caller's own handle may be writable or have no file behind it, so it is not reopened.
        self.handle: Any = node if keep_open else None
        self.stamp = None if keep_open else Stamp(self.file)
        behind = {file for dataset in datasets for file in files_behind(dataset)}
        self.stamps_behind = [Stamp(file) for file in behind if os.path.isfile(file)]

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "handle": None, "stamp": self.stamp or Stamp(self.file)}

    def check_unchanged(self) -> None:
        for stamp in filter(None, (self.stamp, *self.stamps_behind)):
            stamp.check()

    @contextmanager
    def opened(self) -> Iterator[Any]:
        if self.needs_filters:
            require("hdf5plugin", f"{self.file}: its compression")
        try:
            if self.stamp is None:
                yield self.handle
            else:
                with open_hdf5(self.stamp.path) as file:
                    yield file[self.name]
        except (OSError, KeyError, ValueError) as error:
            self.check_unchanged()
            raise InputError(
                f"{self.file}: {self.name} cannot be read ({error}); get a whole copy of the file"
            ) from None
        self.check_unchanged()


class _Slabs:
    """Reads a dataset in runs along one axis. Chunks that were never written come as NaN.

    A compressed chunk has to be unpacked whole, so each thread keeps the last stripe of chunks that
    it used only in part.
    """

    def __init__(self, dataset: Any, axis: int, keep_open: bool = False) -> None:
        self.node = _Node(dataset, [dataset], keep_open)
        self.axis = axis
        self.shape = dataset.shape
        self.chunks = dataset.chunks or dataset.shape
        self.stripe = self.chunks[axis] if self.node.compressed else 1
        self.unwritten = unwritten_chunks(dataset) if holes_where_unwritten(dataset) else []
        self.dtype = np.result_type(dataset.dtype, np.float32) if self.unwritten else dataset.dtype
        self._kept: dict[int, tuple[slice, Array]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kept": {}}

    def read(self, start: int, stop: int) -> Array:
        first = start - start % self.stripe
        last = min(stop + -stop % self.stripe, self.shape[self.axis])
        if (first, last) == (start, stop):
            return self._read(slice(start, stop))
        pieces = []
        for top in range(first, last, self.stripe):
            run = slice(top, min(top + self.stripe, last))
            stripe = next(
                (values for kept, values in list(self._kept.values()) if kept == run), None
            )
            if stripe is None:
                self._kept.pop(threading.get_ident(), None)
                stripe = self._read(run)
                self._kept[threading.get_ident()] = run, stripe
            pieces.append(stripe[self._along(slice(max(start - top, 0), stop - top))])
        return np.concatenate(pieces, self.axis)

    def _along(self, run: slice) -> tuple[slice, ...]:
        return (*[slice(None)] * self.axis, run)

    def _read(self, run: slice) -> Array:
        with self.node.opened() as dataset:
            values: Array = dataset[self._along(run)].astype(self.dtype, copy=False)
        for corner in self.unwritten:
            box = [slice(at, at + size) for at, size in zip(corner, self.chunks, strict=True)]
            box[self.axis] = slice(
                *(max(end - run.start, 0) for end in (box[self.axis].start, box[self.axis].stop))
            )
            values[tuple(box)] = np.nan
        return values


class DenseHdf5Source(Source):
    def __init__(self, dataset: Any, keep_open: bool = False) -> None:
        m, n = dataset.shape
        chunk_rows, chunk_columns = dataset.chunks or (1, n)
        stripe = chunk_rows * n
        self.flipped = 8 * stripe > _LARGEST_STRIPE_BYTES and chunk_columns * m < stripe
        self.slabs = _Slabs(dataset, int(self.flipped), keep_open)
        self.stored_shape = (n, m) if self.flipped else (m, n)
        self.dtype = self.slabs.dtype
        self.compressed = self.slabs.node.compressed
        self.row_multiple = chunk_columns if self.flipped else chunk_rows

    def read(self, start: int, stop: int) -> Values:
        values = self.slabs.read(start, stop)
        return values.T if self.slabs.axis else values

    def check_unchanged(self) -> None:
        self.slabs.node.check_unchanged()


class Hdf5Cube(Cube):
    def __init__(self, dataset: Any, axes: tuple[int, ...]) -> None:
        super().__init__(dataset.shape, axes)
        self.slabs = _Slabs(dataset, axes[0])
        self.dtype = self.slabs.dtype
        self.compressed = self.slabs.node.compressed

    def read_lines(self, top: int, bottom: int) -> Array:
        return self.slabs.read(top, bottom)

    def check_unchanged(self) -> None:
        self.slabs.node.check_unchanged()


class SparseHdf5Source(Source):
    """`members` names the values, the minor indices and the pointers, in that order."""

    def __init__(
        self, group: Any, members: tuple[str, str, str], shape: tuple[int, int], by_columns: bool
    ) -> None:
        values, indices, pointers = datasets = [group[member] for member in members]
        self.node = _Node(group, datasets)
        self.compressed = self.node.compressed
        self.place = f"{self.node.file}: {self.node.name}"
        self.members = members
        self.flipped = by_columns
        self.dtype = values.dtype
        self.stored_shape = (shape[1], shape[0]) if by_columns else shape
        self.pointers = np.asarray(pointers[()], dtype=np.int64).ravel()
        if (
            len(self.pointers) != self.stored_shape[0] + 1
            or self.pointers[0] != 0
            or (np.diff(self.pointers) < 0).any()
            or self.pointers[-1] > min(values.size, indices.size)
            or indices.dtype.kind not in "iu"
        ):
            raise InputError(
                f"{self.node.file}: the index of {group.name} is damaged; save it again"
            )
        self.sparse_entries = int(self.pointers[-1])

    def read(self, start: int, stop: int) -> Values:
        from scipy import sparse

        pointers = self.pointers[start : stop + 1]
        span = slice(pointers[0], pointers[-1])
        with self.node.opened() as group:
            values_name, indices_name, _ = self.members
            values = group[values_name][span]
            indices = group[indices_name][span]
        if values.dtype != np.float32:
            values = values.astype(np.float64, copy=False)
        small = indices.dtype == np.int32 and len(values) < 2**31
        whole = np.int32 if small else np.int64
        layout = values, indices.astype(whole, copy=False), (pointers - pointers[0]).astype(whole)
        rows = sparse.csr_array(layout, shape=(stop - start, self.stored_shape[1]))
        check_indices(rows, self.place)
        return canonical_rows(rows)

    def check_unchanged(self) -> None:
        self.node.check_unchanged()


def unwritten_chunks(dataset: Any) -> list[tuple[int, ...]]:
    """Return the first entry's place in each unwritten chunk. A dataset with no chunks is one."""
    if dataset.is_virtual or dataset.external or not dataset.size:
        return []
    if not dataset.chunks:
        return [] if dataset.id.get_storage_size() else [(0,) * dataset.ndim]
    grid = [range(0, side, size) for side, size in zip(dataset.shape, dataset.chunks, strict=True)]
    if dataset.id.get_num_chunks() >= math.prod(map(len, grid)):
        return []
    written = set()
    dataset.id.chunk_iter(lambda chunk: written.add(chunk.chunk_offset))
    return [corner for corner in itertools.product(*grid) if corner not in written]


def holes_where_unwritten(dataset: Any) -> bool:
    """Say whether unwritten chunks are holes.

    A writer that chose zero as the fill value means the chunks that it skipped to be zeros.
    """
    from h5py import h5d

    chosen = dataset.id.get_create_plist().fill_value_defined() == h5d.FILL_VALUE_USER_DEFINED
    return not (chosen and dataset.fillvalue == 0)


def packing_of(dataset: Any) -> Packing:
    packing = cf_packing(dataset.attrs)
    # What was never written holds the dataset's own fill value, if that is no plausible number.
    fill = dataset.fillvalue.item() if dataset.dtype.kind in "iuf" else 0
    if "_FillValue" not in dataset.attrs and (fill < 0 or fill >= 999):
        return replace(packing, marks=(*packing.marks, fill))
    return packing


def load_filters(dataset: Any) -> bool:
    """Load the plugins for the dataset's compression, if h5py lacks it. Says whether it did."""
    properties = dataset.id.get_create_plist()
    codes = {properties.get_filter(i)[0] for i in range(properties.get_nfilters())}
    # Codes below 256 are HDF5's own, and 32000 is the LZF that h5py brings.
    if all(code < 256 or code == 32000 for code in codes):
        return False
    require("hdf5plugin", f"{dataset.file.filename}: the compression of {dataset.name}")
    return True
