"""ENVI: a text header beside a file of raw numbers."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats.cubes.arrays import cube_table, float_type, stored_shape, write_cube
from nlrm_cli.formats.cubes.envi_header import description_in, fields_for, read_header, write_header
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.rows import Rows
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.storage.sources.cube import RawCube
from nlrm_cli.storage.sources.selected import selected
from nlrm_cli.storage.sources.unpacked import Packing, unpacked
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels
from nlrm_cli.table.scene import Form

_BAND_AXES = {"bsq": 0, "bil": 1, "bip": 2}
_DATA_ENDINGS = (
    "",
    ".img",
    ".dat",
    ".raw",
    ".bin",
    ".bsq",
    ".bil",
    ".bip",
    ".hyspex",
    ".sli",
    ".cube",
)
# These say how the bytes lie, and are written anew. Every other field is carried over.
_LAYOUT = (
    "samples",
    "lines",
    "bands",
    "header offset",
    "data type",
    "byte order",
    "file compression",
)


def is_header(head: bytes) -> bool:
    return head.removeprefix(b"\xef\xbb\xbf").split(b"\n")[0].strip() == b"ENVI"


def header_beside(path: str) -> str | None:
    """Return the ENVI header of a data file, which has no signature of its own."""
    stem, ending = os.path.splitext(path)
    bases = [path, stem] if ending.lower() in _DATA_ENDINGS and os.path.isfile(path) else []
    for header in (base + suffix for base in bases for suffix in (".hdr", ".HDR")):
        if os.path.isfile(header):
            with open(header, "rb") as file:
                if is_header(file.read(64)):
                    return header
    return None


def data_beside(header: str) -> list[str]:
    stem = os.path.splitext(header)[0]
    endings = dict.fromkeys(
        spelled for ending in _DATA_ENDINGS for spelled in (ending, ending.upper())
    )
    paths = [stem + ending for ending in endings if os.path.isfile(stem + ending)]
    return list({os.stat(path).st_ino: path for path in paths if path != header}.values())


def read_envi(opened: Opened, options: ReadOptions, data_path: str | None = None) -> Table:
    """Read a cube or a spectral library. `opened` is its header."""
    name = opened.name
    path = opened.own_path
    if not path:
        raise InputError(f"{name}: an ENVI cube is two files; name its header, uncompressed")
    header_path = path
    candidates = [data_path] if data_path else data_beside(path)
    if len(candidates) != 1:
        fault = f"both {candidates[0]} and {candidates[1]} are" if candidates else "no data file is"
        raise InputError(f"{name}: {fault} beside this header; name the data file itself")
    header = read_header(header_path, opened.scratch_file("header"))
    if lacking := [key for key in ("samples", "lines", "bands", "data type") if key not in header]:
        raise InputError(f"{header_path}: the ENVI header has no {lacking[0]!r}; add it")
    interleave = str(header.get("interleave", "bsq")).lower()
    if interleave not in _BAND_AXES:
        raise InputError(
            f"{header_path}: its interleave is {interleave!r}; correct it to bsq, bil or bip"
        )
    frames = [header.get(f"{size} frame offsets", "0") for size in ("major", "minor")]
    if str(header.get("file compression", "0")) != "0" or _any_nonzero(frames):
        raise InputError(
            f"{header_path}: its data is compressed or has frame offsets; save it again without"
        )
    axis = _BAND_AXES[interleave]
    sides = [int(header[key]) for key in ("lines", "samples", "bands")]
    dtype = _dtype(header)
    offset = int(header.get("header offset", 0))
    size = os.path.getsize(candidates[0]) - offset
    needed = math.prod(sides) * dtype.itemsize
    # A little may follow the data, but a whole band or line more means that the header is wrong.
    if not needed <= size < needed + max(needed // max(sides[0], sides[2]), 1):
        raise InputError(
            f"{candidates[0]}: it has {size:,} bytes where {header_path} describes {needed:,}; "
            "if it is truncated, copy it again, or else correct the header"
        )
    shape = stored_shape({"shape": sides}, axis)
    data = RawCube(candidates[0], offset, shape, dtype, axis)
    table = cube_table(name, data, shape, replace(options, band_axis=axis), "envi")
    if "library" in str(header.get("file type")).lower():  # one spectrum in each line
        names, wavelengths = (header.get(key) for key in ("spectra names", "wavelength"))
        labels = (
            Labels.of(x) if x and len(x) == n else None
            for x, n in zip((names, wavelengths), sides, strict=False)
        )
        return Table(
            table.data.load().reshape(sides[0], -1),
            next(labels),
            next(labels),
            format="envi",
            samples="rows",
            assumed={
                key.replace(" ", "_"): header[key] for key in ["wavelength units"] if key in header
            },
        )
    return _described(table, header)


def _any_nonzero(values: list[Any]) -> bool:
    return any(int(number) for value in values for number in np.ravel(value))


def _dtype(header: dict[str, Any]) -> np.dtype[Any]:
    from spectral.io import envi

    order = ">" if int(header.get("byte order", 0)) else "<"
    code: str = np.dtype(envi.envi_to_dtype[str(int(header["data type"]))]).str[1:]
    return np.dtype(order + code)


def _described(table: Table, header: dict[str, Any]) -> Table:
    bands = table.shape[1]
    form: Form = dict(
        table.form or {}, band_axis=2, envi={k: v for k, v in header.items() if k not in _LAYOUT}
    )
    data = table.data
    assumed = {"interleave": header.get("interleave", "bsq").lower()}
    form |= description_in(header, bands)
    wavelengths = [value for value in header.get("wavelength", ()) if value]
    if (no_data := header.get("data ignore value")) is not None:
        form["no_data"] = no_data = str(np.ravel(no_data)[0])
        data = unpacked(data, Packing((float(no_data),)))
        assumed["holes_from"] = f"the header's data ignore value, {no_data}"
    names = wavelengths if len(wavelengths) == bands else header.get("band names", ())
    labels = Labels.of(names, "band") if len(names) == bands else None
    if not all(form.get("valid_bands", [True])):
        data = selected(
            data, np.arange(table.shape[0]), np.where(form["valid_bands"], np.arange(bands), -1)
        )
        assumed["bad_bands"] = [j for j, valid in enumerate(form["valid_bands"]) if not valid]
    return replace(table, data=data, column_labels=labels, form=form, assumed=assumed)


def write_envi(data: Path, header: Path, rows: Rows) -> None:
    form = rows.form
    dtype = float_type(rows.form)
    fields: dict[str, Any] = dict(zip(("lines", "samples", "bands"), form["shape"], strict=True))
    fields |= {"header offset": 0, "byte order": 0, "data type": 4 if dtype.itemsize == 4 else 5}
    fields |= {"interleave": "bsq", "file type": "ENVI Standard"} | fields_for(form)
    with data.open("wb") as file:
        write_cube(
            file,
            rows,
            _BAND_AXES[fields["interleave"].lower()],
            dtype,
            float(form.get("no_data", "nan")),
        )
    write_header(header, fields)
