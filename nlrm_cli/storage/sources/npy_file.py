"""The array in an NPY file, read in place."""

from typing import Any

import numpy as np

from nlrm_cli.kernels.arrays import Values
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.stamp import Stamp


class NpySource(Source):
    def __init__(
        self, path: str, offset: int, shape: tuple[int, int], dtype: np.dtype[Any], fortran: bool
    ) -> None:
        self.stamp = Stamp(path)
        self.offset = offset
        self.dtype = dtype
        self.flipped = fortran
        self.stored_shape = (shape[1], shape[0]) if fortran else shape

    def read(self, start: int, stop: int) -> Values:
        # Plain reads, not a memory map: mapped pages would count against the memory budget.
        width = self.stored_shape[1]
        offset = self.offset + start * width * self.dtype.itemsize
        try:
            values = np.fromfile(self.stamp.path, self.dtype, (stop - start) * width, offset=offset)
        finally:
            self.check_unchanged()
        return values.reshape(-1, width)

    def check_unchanged(self) -> None:
        self.stamp.check()
