"""NumPy's NPY and NPZ files, the second also as SciPy writes sparse matrices. Never unpickled."""

import math
import os
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.cubes.arrays import cube_table, stored_shape, write_cube
from nlrm_cli.formats.cubes.band_axis import band_axis
from nlrm_cli.formats.datasets import choose_dataset, chosen_array, wavelength_lists
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.rows import Rows
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.storage.sources.choose import check_matrix
from nlrm_cli.storage.sources.cube import RawCube
from nlrm_cli.storage.sources.npy_file import NpySource
from nlrm_cli.table import Table


def read_npy(opened: Opened, options: ReadOptions) -> Table:
    path = opened.as_file()
    with open(path, "rb") as file:
        shape, fortran, dtype = _header(file)
        offset = file.tell()
    if len(shape) != 3 or 0 in shape or dtype.kind not in "biuf":
        check_matrix(shape, dtype, opened.name)
    _check_length(opened.name, shape, dtype, os.path.getsize(path) - offset)
    if len(shape) == 3:
        axis = band_axis(options)
        if fortran:  # the lines of the scene are interleaved, so they cannot be read in runs
            limits.check_fits(opened.name, 2 * os.path.getsize(path))
        data = (
            np.load(path, allow_pickle=False)
            if fortran
            else RawCube(path, offset, shape, dtype, axis)
        )
        return cube_table(opened.name, data, shape, options, "npy")
    limits.check_sides(opened.name, shape)
    return Table(NpySource(path, offset, (shape[0], shape[1]), dtype, fortran), format="npy")


def read_npz(name: str, archive: zipfile.ZipFile, options: ReadOptions) -> Table:
    headers = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                headers[member.removesuffix(".npy")] = _header(file)

    def load(key: str) -> Array:
        shape, _, dtype = headers[key]
        info = archive.getinfo(f"{key}.npy")
        _check_length(f"{name}: {key}", shape, dtype, info.file_size)
        limits.check_expansion(
            name, info.file_size, info.compress_size, limits.MOST_ARRAY_EXPANSION
        )
        limits.check_fits(name, info.file_size)
        with archive.open(info) as file:
            return np.asarray(np.lib.format.read_array(file, allow_pickle=False))

    if {"format", "shape", "data"} <= headers.keys():
        return Table(_sparse(name, {key: load(key) for key in headers}), format="sparse npz")
    shapes = {key: shape for key, (shape, _, dtype) in headers.items() if dtype.kind in "biufc"}
    key = choose_dataset(name, "npz", shapes, options.dataset)
    wavelengths = [load(other) for other in wavelength_lists(shapes, key)]
    return chosen_array(name, "npz", load(key), key, shapes, options, wavelengths)


def _sparse(name: str, parts: dict[str, Array]) -> Any:
    from scipy import sparse

    kind = parts["format"].astype(str).item()
    shape = tuple(parts["shape"].tolist())
    check_matrix(shape, parts["data"].dtype, name)
    limits.check_sides(name, shape)
    values = parts["data"].astype(np.float64)
    if kind == "coo":
        places = parts["coords"] if "coords" in parts else (parts["row"], parts["col"])
        return sparse.coo_array((values, tuple(places)), shape=shape)
    if kind == "dia":
        return sparse.dia_array((values, parts["offsets"]), shape=shape)
    build = {"csr": sparse.csr_array, "csc": sparse.csc_array, "bsr": sparse.bsr_array}[kind]
    return build((values, parts["indices"], parts["indptr"]), shape=shape)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    npy: Any = np.lib.format
    first_version = npy.read_magic(file) == (1, 0)
    read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, fortran, dtype = read(file)
    return shape, fortran, dtype


def _check_length(name: str, shape: tuple[int, ...], dtype: np.dtype[Any], present: int) -> None:
    declared = math.prod(shape) * dtype.itemsize
    if declared > present:
        raise InputError(
            f"{name}: it is truncated: an array of shape {shape} takes {declared:,} bytes and "
            f"{present:,} are there; copy or save it again"
        )


def write_npy(path: Path, rows: Rows) -> None:
    """Write a matrix, or a 3-D array if it came as one or as ENVI."""
    with path.open("wb") as file:
        if not rows.form.get("three_dimensional"):
            stream_npy(file, rows)
            return
        axis = rows.form["band_axis"]
        _write_header(file, stored_shape(rows.form, axis))
        write_cube(file, rows, axis, np.dtype("<f8"), np.nan)


def stream_npy(stream: IO[bytes], rows: Rows) -> None:
    _write_header(stream, rows.shape)
    for block in rows.blocks:
        stream.write(np.ascontiguousarray(block, "<f8").data)


def _write_header(stream: IO[bytes], shape: tuple[int, ...]) -> None:
    np.lib.format.write_array_header_1_0(
        stream, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
