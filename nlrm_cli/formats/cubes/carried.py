"""A cube's description as an output can carry it. GDAL, through rasterio, translates its place."""

import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nlrm_cli.errors import InputError, NlrmError, message_with_options
from nlrm_cli.formats.cubes.envi_header import PLACE, description_in, read_header, write_header
from nlrm_cli.formats.cubes.tiff_notes import PLACE_TAGS, gdal_description, layout_for, tags_of
from nlrm_cli.formats.opened import reading
from nlrm_cli.host.extras import require
from nlrm_cli.table.scene import IN_FILE_UNITS, Form

_Place = TypeVar("_Place", list[list[Any]], Form)


def carried(form: Form, format: str, converted: bool) -> tuple[Form, list[str]]:
    """Return the description for an "envi" or a "tif" output, and warnings of what is lost.

    `converted` values are in other units.
    """
    bands = form["shape"][2] if "shape" in form else 1
    lost = []
    if not form.get("bands_cut"):  # a result of format 1 or 2 may have only its format's own tags
        form = description_in(form.get("envi", {}), bands) | gdal_description(form, bands) | form
    if converted:
        if set(form.get("gains", ())) - {1} or any(form.get("offsets", ())):
            lost.append(
                "the input's gains and offsets were left off, since they do not apply to "
                "normalised or logged values"
            )
        form = {key: value for key, value in form.items() if key not in IN_FILE_UNITS} | {
            "converted": True
        }
    try:
        if format == "tif" and any(
            key in form.get("envi", ()) for key in ("map info", "geo points")
        ):
            form = form | {"tiff_tags": _as_tiff_tags(form["envi"])}
        elif format == "envi" and any(tag[0] in PLACE_TAGS for tag in form.get("tiff_tags", ())):
            form = form | {"envi": _as_envi_fields(form["tiff_tags"])}
    except NlrmError as error:
        lost.append(f"the output has no place on the map: {message_with_options(error)}")
    if format == "envi" and form.get("stack", {}).get("calibration"):
        lost.append(
            "an ENVI header has no room for the stack's pixel size and axes; to keep them, "
            "write a .tif"
        )
    return form, lost


def _as_tiff_tags(fields: Form) -> list[list[Any]]:
    import tifffile

    with _translating() as folder:
        layout = {
            "samples": 1,
            "lines": 1,
            "bands": 1,
            "data type": 1,
            "interleave": "bsq",
            "byte order": 0,
        }
        write_header(
            folder / "in.hdr", layout | {key: fields[key] for key in PLACE if key in fields}
        )
        (folder / "in.img").write_bytes(bytes(8))
        _copy(folder / "in.img", folder / "out.tif", "GTiff")
        with tifffile.TiffFile(folder / "out.tif") as file:
            return _unless_empty(tags_of(file.pages[0], PLACE_TAGS))


def _as_envi_fields(tags: list[list[Any]]) -> Form:
    import tifffile

    with _translating() as folder:
        layout = layout_for(
            {"shape": [2, 2, 1], "tiff_tags": [tag for tag in tags if tag[0] in PLACE_TAGS]},
            np.dtype("u1"),
        )
        tifffile.imwrite(folder / "in.tif", dtype="u1", **layout)
        _copy(folder / "in.tif", folder / "out.img", "ENVI")
        fields = read_header(str(folder / "out.hdr"), folder / "ascii")
        return _unless_empty({key: fields[key] for key in PLACE if key in fields})


@contextmanager
def _translating() -> Iterator[Path]:
    require("rasterio", "turning one format's projection into the other's")
    with (
        reading("its projection", "one that GDAL knows"),
        tempfile.TemporaryDirectory() as folder,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        yield Path(folder)


def _copy(source: Path, target: Path, driver: str) -> None:
    require("rasterio.shutil", "translating a projection").copy(source, target, driver=driver)


def _unless_empty(place: _Place) -> _Place:
    if not place:
        raise InputError("GDAL cannot put it in this format's words; write the input's own format")
    return place
