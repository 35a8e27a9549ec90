"""A 3-D array as a matrix of pixels x bands, read some lines of the scene at a time."""

from abc import abstractmethod
from typing import Any

import numpy as np

from nlrm_cli.kernels.arrays import Array, Values
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.stamp import Stamp


class Cube(Source):
    """`axes` says which of the stored axes are the lines, the samples and the bands."""

    def __init__(self, shape: tuple[int, ...], axes: tuple[int, ...]) -> None:
        self.sides = shape
        self.axes = axes
        lines, self.width, bands = (shape[axis] for axis in axes)
        self.stored_shape = (lines * self.width, bands)
        self.row_multiple = self.width

    @abstractmethod
    def read_lines(self, top: int, bottom: int) -> Array:
        """Return these lines of the scene, with the axes in their stored order."""

    def read(self, start: int, stop: int) -> Values:
        top = start // self.width
        lines = self.read_lines(top, -(-stop // self.width)).transpose(self.axes)
        return lines.reshape(-1, lines.shape[2])[start - top * self.width : stop - top * self.width]


def axes_with_bands_at(band_axis: int, reversed_in_file: bool = False) -> tuple[int, ...]:
    axes = *(axis for axis in range(3) if axis != band_axis), band_axis
    return tuple(2 - axis for axis in axes) if reversed_in_file else axes


class RawCube(Cube):
    """Plain numbers in a file, in C order."""

    def __init__(
        self, path: str, offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], band_axis: int
    ) -> None:
        super().__init__(shape, axes_with_bands_at(band_axis))
        self.stamp = Stamp(path)
        self.offset = offset
        self.dtype = dtype

    def read_lines(self, top: int, bottom: int) -> Array:
        planes = self.sides[0] if self.axes[0] else 1
        line = self.sides[2] if self.axes[0] else self.sides[1] * self.sides[2]
        values = np.empty((planes, (bottom - top) * line), self.dtype)
        self.check_unchanged()
        with open(self.stamp.path, "rb") as file:
            for number, plane in enumerate(values):
                first = number * self.sides[self.axes[0]] + top
                file.seek(self.offset + first * line * self.dtype.itemsize)
                file.readinto(plane.view(np.uint8).data)
        self.check_unchanged()
        return values.reshape((planes, -1, line) if self.axes[0] else (-1, *self.sides[1:]))

    def check_unchanged(self) -> None:
        self.stamp.check()
