"""A Dask array, computed a run of rows at a time."""

from typing import Any

from nlrm_cli.kernels.arrays import Values, masked_as_nan
from nlrm_cli.storage.sources.source import Source


class DaskSource(Source):
    def __init__(self, array: Any) -> None:
        self.array = array
        self.stored_shape, self.dtype = array.shape, array.dtype
        self.row_multiple = max(array.chunks[0][0], 1)

    def read(self, start: int, stop: int) -> Values:
        return masked_as_nan(self.array[start:stop].compute())
