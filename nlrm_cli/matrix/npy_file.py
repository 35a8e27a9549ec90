"""The array in an NPY file, read in place."""

import os
from typing import Any

import numpy as np

from nlrm_cli.arrays import Block
from nlrm_cli.errors import InputError
from nlrm_cli.matrix.source import Source


class NpySource(Source):
    def __init__(
        self, path: str, offset: int, shape: tuple[int, int], dtype: np.dtype[Any], fortran: bool
    ) -> None:
        self.path, self.offset = os.path.abspath(path), offset
        self.dtype, self.flipped = dtype, fortran
        self.stored_shape = (shape[1], shape[0]) if fortran else shape

    def read(self, start: int, stop: int) -> Block:
        # Plain reads, not a memory map: mapped pages would count against the memory budget.
        width = self.stored_shape[1]
        count = (stop - start) * width
        offset = self.offset + start * width * self.dtype.itemsize
        values = np.fromfile(self.path, self.dtype, count, offset=offset)
        if len(values) < count:
            raise InputError(f"{self.path}: the file shrank while it was being read; run again")
        return values.reshape(-1, width)
