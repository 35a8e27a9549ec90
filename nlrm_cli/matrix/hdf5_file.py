"""Dense datasets and compressed-sparse groups in an HDF5 file, read in place."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from nlrm_cli.arrays import Block
from nlrm_cli.errors import InputError
from nlrm_cli.extras import require
from nlrm_cli.matrix.in_memory import canonical_rows, check_indices
from nlrm_cli.matrix.source import Source

# Past this, one stripe of chunks across the rows is too much to hold, so the other way is tried.
_LARGEST_STRIPE_BYTES = 32 * 2**20


class _Hdf5Source(Source):
    """Opens its file for each read, so that it pickles and holds no lock in between."""

    def __init__(self, node: Any, datasets: list[Any]) -> None:
        self.path, self.name = os.path.abspath(node.file.filename), node.name
        self.needs_filters = any(map(load_filters, datasets))
        # A caller's own handle may be writable or have no file behind it, so it is not reopened.
        self.handle: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "handle": None}

    def __copy__(self) -> "_Hdf5Source":
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    @contextmanager
    def _node(self) -> Iterator[Any]:
        import h5py

        if self.needs_filters:
            require("hdf5plugin", f"{self.path}: its compression")
        try:
            if self.handle is not None:
                yield self.handle
            else:
                with h5py.File(self.path, "r") as file:
                    yield file[self.name]
        except (OSError, KeyError, ValueError) as error:
            if isinstance(error, InputError | FileNotFoundError):
                raise
            raise InputError(
                f"{self.path}: {self.name} cannot be read ({error}); get a whole copy of the file"
            ) from None


class DenseHdf5Source(_Hdf5Source):
    def __init__(self, dataset: Any, keep_open: bool = False) -> None:
        super().__init__(dataset, [dataset])
        self.handle = dataset if keep_open else None
        self.dtype = dataset.dtype
        m, n = dataset.shape
        chunk_rows, chunk_columns = dataset.chunks or (1, n)
        stripe = chunk_rows * n
        self.by_columns = 8 * stripe > _LARGEST_STRIPE_BYTES and chunk_columns * m < stripe
        self.flipped = self.by_columns
        self.stored_shape = (n, m) if self.by_columns else (m, n)
        self.row_multiple = chunk_columns if self.by_columns else chunk_rows

    def read(self, start: int, stop: int) -> Block:
        with self._node() as dataset:
            return dataset[:, start:stop].T if self.by_columns else dataset[start:stop]


class SparseHdf5Source(_Hdf5Source):
    """`members` names the values, the minor indices and the pointers, in that order."""

    def __init__(
        self, group: Any, members: tuple[str, str, str], shape: tuple[int, int], by_columns: bool
    ) -> None:
        values, indices, pointers = datasets = [group[member] for member in members]
        super().__init__(group, datasets)
        self.members, self.flipped, self.dtype = members, by_columns, values.dtype
        self.stored_shape = (shape[1], shape[0]) if by_columns else shape
        self.pointers = np.asarray(pointers[()], dtype=np.int64).ravel()
        if (
            len(self.pointers) != self.stored_shape[0] + 1
            or self.pointers[0] != 0
            or (np.diff(self.pointers) < 0).any()
            or self.pointers[-1] > min(values.size, indices.size)
            or indices.dtype.kind not in "iu"
        ):
            raise InputError(f"{self.path}: the index of {self.name} is damaged; save it again")
        self.sparse_entries = int(self.pointers[-1])

    def read(self, start: int, stop: int) -> Block:
        from scipy import sparse

        pointers = self.pointers[start : stop + 1]
        span = slice(pointers[0], pointers[-1])
        with self._node() as group:
            values, indices = (group[member][span] for member in self.members[:2])
        layout = values.astype(np.float64), indices.astype(np.int64), pointers - pointers[0]
        rows = sparse.csr_array(layout, shape=(stop - start, self.stored_shape[1]))
        check_indices(rows, f"{self.path}: {self.name}")
        return canonical_rows(rows)


def load_filters(dataset: Any) -> bool:
    """Load the plugins for the dataset's compression, if h5py lacks it. Says whether it did."""
    properties = dataset.id.get_create_plist()
    codes = {properties.get_filter(i)[0] for i in range(properties.get_nfilters())}
    # Codes below 256 are HDF5's own, and 32000 is the LZF that h5py brings.
    if all(code < 256 or code == 32000 for code in codes):
        return False
    require("hdf5plugin", f"{dataset.file.filename}: the compression of {dataset.name}")
    return True
