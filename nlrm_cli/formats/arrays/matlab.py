"""MATLAB files up to version 7. Version 7.3 is HDF5."""

import io
import math
import os
import re
import struct
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import IO, Any, NamedTuple

import numpy as np

from nlrm_cli.formats import limits
from nlrm_cli.formats.datasets import (
    choose_dataset,
    chosen_array,
    hidden_data_warning,
    wavelength_lists,
)
from nlrm_cli.formats.opened import Opened
from nlrm_cli.kernels.arrays import is_sparse
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table

NUMERIC_CLASSES = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_HEADER_BYTES = 128
_ENOUGH_FOR_A_NAME = 2**18
# Tables and strings keep their contents in this nameless variable, with about this much besides.
_OBJECTS = "__function_workspace__"
_OBJECTS_OVERHEAD = 2048
_THIN = 3  # columns, as in a colour map


class _Variable(NamedTuple):
    shape: tuple[int, ...]
    kind: str
    stored_bytes: int


def is_version_4(head: bytes) -> bool:
    """Say whether a file begins as a variable does: with its type, size, a flag and its name.

    Version 4 has no signature.
    """
    for order, machine in ("<", 0), (">", 1):
        kind, rows, columns, is_complex, length = struct.unpack(
            f"{order}5i", head[:20].ljust(20, b"x")
        )
        plausible = (
            kind // 100 == 10 * machine
            and kind % 100 // 10 < 6
            and kind % 10 < 3
            and min(rows, columns) >= 0
        )
        if (
            plausible
            and is_complex in (0, 1)
            and re.fullmatch(rb"[A-Za-z]\w*\0+", head[20 : 20 + max(length, 0)])
        ):
            return True
    return False


def read_matlab(opened: Opened, options: ReadOptions) -> Table:
    name = opened.name
    path = opened.as_file()
    with open(path, "rb") as file:
        variables = dict(_variables(file))
        load = cache(partial(_load, file))
        shapes = {
            k: v.shape for k, v in variables.items() if v.kind in NUMERIC_CLASSES and k != _OBJECTS
        }
        numeric = dict(shapes)
        fields = dict[str, Any]()
        if options.dataset not in shapes:
            for key, variable in variables.items():
                if variable.kind in ("struct", "object"):
                    limits.check_fits(name, 8 * variable.stored_bytes)
                    fields |= _matrices_in(load(key), key)
        if options.dataset is None:
            # Settings in a struct are no reason to ask, but data that is larger than the rest is.
            largest = max(
                (math.prod(shape) for shape in shapes.values() if min(shape) > 1), default=0
            )
            fields = {
                key: value for key, value in fields.items() if math.prod(value.shape) >= largest
            }
            if {"struct", "cell", "object"} & {variable.kind for variable in variables.values()}:
                # The data may be in there, so a vector beside it is no safe guess.
                shapes = {key: shape for key, shape in shapes.items() if min(shape) > 1}
        shapes |= {key: value.shape for key, value in fields.items()}
        key = choose_dataset(name, "matlab", shapes, options.dataset)
        limits.check_sides(name, shapes[key])
        if key in fields:
            return chosen_array(name, "matlab", fields[key], key, shapes, options)
        # A sparse logical variable is listed as logical, so its shape says nothing of its size.
        if variables[key].kind not in ("sparse", "logical"):
            size = math.prod(shapes[key])
            limits.check_expansion(name, size, os.path.getsize(path), limits.MOST_ARRAY_EXPANSION)
            limits.check_fits(name, 8 * size)
        wavelengths = [np.asarray(load(other)) for other in wavelength_lists(numeric, key)]
        table = chosen_array(name, "matlab", load(key), key, shapes, options, wavelengths)
        if options.dataset is None and (rival := _rival(name, load, variables, key)):
            return replace(table, warnings=(*table.warnings, hidden_data_warning(key, rival)))
    return table


def _rival(
    name: str, load: Callable[[str], Any], variables: dict[str, _Variable], key: str
) -> str | None:
    """Name a container that may hold the data.

    A colour map or a pair of limits is easily outdone.
    """
    chosen = variables[key]
    is_thin = min(chosen.shape) <= _THIN
    for other, variable in variables.items():
        if (
            other == _OBJECTS
            and variable.stored_bytes > 2 * chosen.stored_bytes + _OBJECTS_OVERHEAD
        ):
            return "a table or other object"
        if variable.kind in ("cell", "struct") and (
            is_thin or 2 * variable.stored_bytes > chosen.stored_bytes
        ):
            limits.check_fits(name, 8 * variable.stored_bytes)
            shapes = [array.shape for array in _arrays_in(load(other), other).values()]
            size = math.prod(chosen.shape)
            is_series = math.prod(variable.shape) > 1
            fuller = (shape for shape in shapes if min(shape, default=0) > _THIN)
            outdone = is_thin and any(4 * math.prod(shape) > size for shape in fuller)
            is_a_collection = is_series or variable.kind == "cell"
            if outdone or (is_a_collection and sum(map(math.prod, shapes)) > size):
                return f"the {variable.kind} array {other}"
    return None


def _variables(file: IO[bytes]) -> Iterator[tuple[str, _Variable]]:
    """Yield the variables one at a time, since SciPy's listing of all fails on any object."""
    from scipy.io import whosmat

    if is_version_4(header := file.read(_HEADER_BYTES)):
        file.seek(0)
        yield from (
            (key, _Variable(tuple(map(int, shape)), kind, 0)) for key, shape, kind in whosmat(file)
        )
        return
    order = "<" if header[-2:] == b"IM" else ">"
    while tag := file.read(8):
        start = file.tell()
        size = struct.unpack(f"{order}II", tag)[1]
        try:
            ((key, shape, kind),) = whosmat(
                io.BytesIO(header + tag + file.read(min(size, _ENOUGH_FOR_A_NAME)))
            )
            yield key, _Variable(shape, kind, size)
        except TypeError:
            pass
        file.seek(start + size)


def _load(file: IO[bytes], key: str) -> Any:
    from scipy.io import loadmat

    file.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which all have the same name
        return loadmat(file, variable_names=[key])[key]


def _matrices_in(value: Any, path: str) -> dict[str, Any]:
    arrays = _arrays_in(value, path).items()
    return {key: a for key, a in arrays if is_sparse(a) or min(a.shape, default=0) > 1}


def _arrays_in(value: Any, path: str) -> dict[str, Any]:
    if is_sparse(value) or value.dtype.kind in "biufc":
        return {path: value}
    if value.dtype == object or (value.dtype.names and value.size > 1):
        members = [(str(k + 1), item) for k, item in enumerate(value.ravel("F"))]
    else:
        members = [(field, value[field].item()) for field in value.dtype.names or () if value.size]
    arrays = (
        (name, item if is_sparse(item) else np.asarray(item))
        for name, item in members
        if hasattr(item, "dtype")
    )
    return {
        key: array
        for name, item in arrays
        for key, array in _arrays_in(item, f"{path}/{name}").items()
    }
