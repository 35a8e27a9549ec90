"""A bare 3-D array as a cube, and the bytes of a cube in any order of its axes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from nlrm_cli.formats import limits
from nlrm_cli.formats.cubes.band_axis import band_axis, doubts_about_bands
from nlrm_cli.formats.rows import Rows
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.storage.sources.choose import check_matrix
from nlrm_cli.table import Table

_NEAR_THE_MARK = 1e-6


def cube_table(
    name: str, data: Any, shape: tuple[int, ...], options: ReadOptions, format: str
) -> Table:
    """Return a cube as pixels x bands.

    `data` is a 3-D array of this shape, or already such a source.
    """
    axis = band_axis(options)
    lines, samples = (side for k, side in enumerate(shape) if k != axis)
    check_matrix((lines * samples, shape[axis]), data.dtype, name)
    limits.check_sides(name, (lines * samples, shape[axis]))
    if isinstance(data, np.ndarray):
        data = np.moveaxis(data, axis, -1).reshape(-1, shape[axis])
    form = {"kind": "cube", "shape": [lines, samples, shape[axis]], "band_axis": axis}
    form |= {"dtype": np.dtype(data.dtype).name, "three_dimensional": True}
    assumed = {"band_axis": axis}
    warnings = doubts_about_bands(options, shape)
    return Table(data, format=format, assumed=assumed, warnings=warnings, samples="rows", form=form)


def with_wavelengths(table: Table, lists: Iterable[Array]) -> Table:
    """Return the cube with the first of these lists that has a number for each band."""
    for wavelengths in lists:
        if wavelengths.size == table.shape[1] and np.isfinite(wavelengths).all():
            numbers = wavelengths.ravel().astype(float).tolist()
            return replace(table, form=dict(table.form or {}, wavelengths=numbers))
    return table


def stored_shape(form: dict[str, Any], axis: int) -> tuple[int, ...]:
    *sides, bands = form["shape"]
    return (*sides[:axis], bands, *sides[axis:])


def float_type(form: dict[str, Any]) -> np.dtype[Any]:
    """Return the smaller of float32 and float64 that holds what the input held."""
    return np.result_type(form.get("dtype", "float64"), np.float32).newbyteorder("<")


def write_cube(
    file: IO[bytes], rows: Rows, axis: int, dtype: np.dtype[Any], no_data: float
) -> None:
    """Write a cube from the file's present position on, with the bands as this axis."""
    height, width, bands = rows.form["shape"]
    origin = file.tell()
    top = 0
    for lines in _whole_lines(rows, width):
        stored = np.ascontiguousarray(np.moveaxis(lines.reshape(-1, width, bands), -1, axis), dtype)
        if not np.isnan(no_data):
            # A fitted value must not pass for the mark, which GDAL matches to within a few digits.
            near = np.isclose(stored, np.float64(no_data), _NEAR_THE_MARK, 0)
            stored[near] = no_data * (1 + 2 * _NEAR_THE_MARK) or np.finfo(np.float32).tiny
            stored[np.isnan(stored)] = no_data
        if axis == 0:
            for band, plane in enumerate(stored):
                file.seek(origin + (band * height + top) * width * dtype.itemsize)
                file.write(plane.data)
        else:
            file.write(stored.data)
        top += len(lines) // width


def _whole_lines(rows: Rows, width: int) -> Iterator[Array]:
    waiting = np.empty((0, rows.shape[1]))
    for block in rows.blocks:
        waiting = np.vstack([waiting, block])
        if whole := len(waiting) - len(waiting) % width:
            yield waiting[:whole]
            waiting = waiting[whole:]
