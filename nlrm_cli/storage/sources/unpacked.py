"""Entries that a file marks as absent, or stores packed into smaller numbers."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlrm_cli.kernels.arrays import Array, Values, is_sparse
from nlrm_cli.kernels.blocks import with_stored
from nlrm_cli.storage.sources.source import Source

_MARK_ATTRIBUTES = ("_FillValue", "missing_value", "Data_Ignore_Value", "FillValue", "nodata")
_OTHER_SPELLINGS = re.compile(r"(fill|(code)?missing|dataignore)value|nodata(value|vals)?")


@dataclass(frozen=True)
class Packing:
    """As in the CF conventions: marks and the valid range are in stored units, and come first."""

    marks: tuple[float, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)
    scale: float = 1.0
    offset: float = 0.0
    unsigned: bool = False  # whether signed integers stand for unsigned ones

    def float_type(self, stored: np.dtype[Any]) -> np.dtype[Any]:
        unchanged = (self.scale, self.offset) == (1, 0)
        return np.result_type(stored, np.float32 if unchanged else np.float64)

    def also_marking(self, marks: Iterable[float]) -> "Packing":
        """Return the packing with these marks too.

        A user may name a mark as it is stored, and after unpacking it would not be found.
        """
        packed = (self.scale, self.offset) != (1, 0) or self.unsigned
        return replace(self, marks=(*self.marks, *marks)) if packed else self

    def apply(self, stored: Array) -> Array:
        absent = np.zeros(stored.shape, bool)
        with np.errstate(over="ignore"):
            for mark in self.marks:
                absent |= stored == mark
                if stored.dtype.kind == "f":  # what was once float32 has only that many digits
                    absent |= (stored == np.float32(mark)) | (stored == stored.dtype.type(mark))
                    if 1e30 < abs(mark) < np.inf:  # and its largest number is often written short
                        absent |= np.abs(stored.astype(float) / mark - 1) < 1e-5
        if self.unsigned and stored.dtype.kind == "i":
            stored = stored.astype(stored.dtype.str.replace("i", "u"))
        values = stored.astype(self.float_type(stored.dtype))
        if self.valid != Packing.valid:
            absent |= (values < self.valid[0]) | (values > self.valid[1])
        values[absent] = np.nan
        return values if (self.scale, self.offset) == (1, 0) else values * self.scale + self.offset


def mark_attributes(attributes: Mapping[str, Any]) -> list[str]:
    """Return the attributes that mark absent entries.

    In the less usual spellings, a zero or a flag is a default and no mark.
    """

    def is_mark(key: str) -> bool:
        if not _OTHER_SPELLINGS.fullmatch(re.sub("[_ ]", "", key.lower())):
            return False
        value = np.asarray(attributes[key])
        return value.dtype.kind in "iuf" and bool(value.any())

    return [key for key in attributes if key in _MARK_ATTRIBUTES or is_mark(key)]


def cf_packing(attributes: Mapping[str, Any]) -> Packing:
    """Read the attributes of the CF conventions, which netCDF and many HDF5 files follow."""

    def numbers(*names: str) -> list[float]:
        values = []
        for value in (
            value for name in names if name in attributes for value in np.ravel(attributes[name])
        ):
            with suppress(ValueError, TypeError):
                values.append(float(value))
        return values

    least = numbers("valid_min") or [-np.inf]
    most = numbers("valid_max") or [np.inf]
    valid = numbers("valid_range")
    return Packing(
        tuple(mark for mark in numbers(*mark_attributes(attributes)) if not np.isnan(mark)),
        (valid[0], valid[1]) if len(valid) == 2 and valid[0] < valid[1] else (least[0], most[0]),
        (numbers("scale_factor") or [1.0])[0],
        (numbers("add_offset") or [0.0])[0],
        "true" in str(attributes.get("_Unsigned")).lower(),
    )


def unpacked(data: Any, packing: Packing) -> Any:
    """Return an array, a sparse matrix or a source with its stored entries unpacked."""
    if packing == Packing():
        return data
    if isinstance(data, Source):
        return _Unpacked(data, packing)
    if is_sparse(data):
        rows = data.tocsr()
        return with_stored(rows, packing.apply(rows.data))
    return packing.apply(data)


class _Unpacked(Source):
    def __init__(self, packed: Source, packing: Packing) -> None:
        self.packed = packed
        self.packing = packing
        self.dtype = packing.float_type(packed.dtype)
        self.stored_shape = packed.stored_shape
        self.flipped = packed.flipped
        self.compressed = packed.compressed
        self.sparse_entries = packed.sparse_entries
        self.row_multiple = packed.row_multiple

    def read(self, start: int, stop: int) -> Values:
        return unpacked(self.packed.read(start, stop), self.packing)

    def check_unchanged(self) -> None:
        self.packed.check_unchanged()
