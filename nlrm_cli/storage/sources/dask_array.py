"""A Dask array, of dense or of sparse blocks, computed a run of rows at a time."""

from typing import Any

from nlrm_cli.kernels.arrays import Values, is_sparse, masked_as_nan
from nlrm_cli.storage.sources.in_memory import canonical_rows
from nlrm_cli.storage.sources.source import Source


class DaskSource(Source):
    def __init__(self, array: Any) -> None:
        self.array = array
        self.stored_shape = array.shape
        self.dtype = array.dtype
        self.row_multiple = max(array.chunks[0][0], 1)
        if is_sparse(array._meta):  # the first run stands for all, since counting would read them
            first = self.read(0, self.row_multiple)
            self.sparse_entries = max(first.nnz, 1) * array.shape[0] // first.shape[0]

    def read(self, start: int, stop: int) -> Values:
        if not is_sparse(self.array._meta):
            return masked_as_nan(self.array[start:stop].compute())
        # Dask joins only some of SciPy's sparse classes itself.
        from scipy import sparse

        grid = self.array[start:stop].to_delayed()
        blocks = [[block.compute(scheduler="synchronous") for block in row] for row in grid]
        return canonical_rows(sparse.block_array(blocks, format="csr"))
