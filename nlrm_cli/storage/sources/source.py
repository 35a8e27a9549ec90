"""Where the entries are kept. A kind of storage only has to hand out runs of rows."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from nlrm_cli.kernels.arrays import Values


class Source(ABC):
    """Stored rows of a matrix. Picklable, so that a cluster's workers can read for themselves."""

    stored_shape: tuple[int, int]
    dtype: np.dtype[Any]
    flipped = False  # whether the stored rows are the user's columns
    in_memory = False
    weighted = False
    compressed = False  # whether each read has to unpack it again
    sparse_entries: int | None = None  # None for dense storage
    row_multiple = 1  # reading is quickest from and to multiples of this

    @abstractmethod
    def read(self, start: int, stop: int) -> Values:
        """Return these stored rows, as a NumPy array or a CSR array. Callers never write to it."""

    def check_unchanged(self) -> None:  # noqa: B027
        """Raise an `InputError` if the entries may no longer be those that were first read."""

    def part(self, start: int, stop: int) -> "Source":
        """Return a source of only these rows, as light as possible to send to a worker."""
        return _RowRange(self, start, stop)

    def load(self) -> Values:
        """Return the whole matrix, the way round that the user sees it."""
        stored = self.read(0, self.stored_shape[0])
        return stored.T if self.flipped else stored

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.stored_shape
        return (columns, rows) if self.flipped else (rows, columns)

    @property
    def T(self) -> Self:
        other = copy.copy(self)
        other.flipped = not self.flipped
        return other

    @property
    def sparse(self) -> bool:
        return self.sparse_entries is not None

    @property
    def bytes_to_hold(self) -> int:
        """The memory that solving in memory takes: the entries and their working copies."""
        if self.sparse_entries is not None:
            return self.sparse_entries * (2 * self.dtype.itemsize + 16) + 16 * max(
                self.stored_shape
            )
        return self.stored_shape[0] * self.stored_shape[1] * (self.dtype.itemsize + 4)


class _RowRange(Source):
    def __init__(self, whole: Source, start: int, stop: int) -> None:
        self.whole = whole
        self.offset = start
        self.stored_shape = stop - start, whole.stored_shape[1]
        self.dtype = whole.dtype
        self.row_multiple = whole.row_multiple
        self.compressed = whole.compressed
        if whole.sparse_entries is not None:
            self.sparse_entries = whole.sparse_entries * (stop - start) // whole.stored_shape[0]

    def read(self, start: int, stop: int) -> Values:
        return self.whole.read(self.offset + start, self.offset + stop)

    def check_unchanged(self) -> None:
        self.whole.check_unchanged()
