"""Dense and sparse arrays that are already in memory."""

from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import Values, is_sparse
from nlrm_cli.storage.sources.source import Source


class ArraySource(Source):
    in_memory = True

    def __init__(self, rows: Values, flipped: bool = False) -> None:
        self.rows = rows
        self.flipped = flipped
        self.stored_shape = rows.shape
        self.dtype = rows.dtype
        self.sparse_entries = int(rows.nnz) if is_sparse(rows) else None

    @classmethod
    def tall(cls, a: Values, name: str) -> "ArraySource":
        """Hold `a` with its longer side as the rows, which keeps AᵀA the smaller square."""
        flipped = a.shape[0] < a.shape[1]
        if not is_sparse(a):
            return cls(a.T if flipped else a, flipped)
        # Checked as it came: SciPy's conversions trust the indices and crash on bad ones.
        check_indices(a, name)
        return cls(canonical_rows(a.T if flipped else a), flipped)

    def read(self, start: int, stop: int) -> Values:
        rows = self.rows
        if stop - start == self.stored_shape[0]:
            return rows
        if not is_sparse(rows):
            return rows[start:stop]
        starts = rows.indptr[start : stop + 1]  # several times as quick as SciPy's own slicing
        stored = slice(starts[0], starts[-1])
        layout = rows.data[stored], rows.indices[stored], starts - starts[0]
        return type(rows)(layout, shape=(stop - start, rows.shape[1]))

    def part(self, start: int, stop: int) -> Source:
        return ArraySource(self.read(start, stop))


def check_indices(a: Any, name: str) -> None:
    try:
        if hasattr(a, "check_format"):
            a.check_format(full_check=True)
    except ValueError as error:
        raise InputError(f"{name}: the sparse matrix is damaged ({error}); save it again") from None


def canonical_rows(a: Any) -> Values:
    """Return CSR with sorted indices and duplicates summed. `a` is left as it was."""
    from scipy import sparse

    if (
        a.format in ("csr", "csc")
        and a.dtype in (np.float32, np.float64)
        and a.has_canonical_format
    ):
        return sparse.csr_array(a)
    if a.format in ("coo", "csr", "csc") and a.dtype != np.float64:
        # Not `astype`, which would first sum duplicates in a type that they can overflow.
        values = a.data.astype(np.float64)
        layout = (values, (a.row, a.col)) if a.format == "coo" else (values, a.indices, a.indptr)
        a = type(a)(layout, shape=a.shape)
    rows = sparse.csr_array(a, dtype=np.float64)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows
