"""A Dask array, computed a run of rows at a time."""

from typing import Any

import numpy as np

from nlrm_cli.arrays import Block
from nlrm_cli.matrix.source import Source


class DaskSource(Source):
    def __init__(self, array: Any) -> None:
        self.array = array
        self.stored_shape, self.dtype = array.shape, array.dtype
        self.row_multiple = max(array.chunks[0][0], 1)

    def read(self, start: int, stop: int) -> Block:
        return np.asarray(self.array[start:stop].compute())
