"""What a TIFF says of its bands and its pixels, to and from a cube's description.

GDAL keeps its notes as XML in one tag. OME and ImageJ keep a stack's axes in its description.
"""

import html
import math
import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nlrm_cli.table.scene import IN_FILE_UNITS, PER_BAND, Form

NO_DATA_TAG = 42113
GDAL_TAG = 42112
# GeoTIFF's pixel scale, tie points, transformation and keys.
PLACE_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)
_ROLES: dict[str, tuple[str, Any]] = {
    "description": ("band_names", ""),
    "scale": ("gains", 1.0),
    "offset": ("offsets", 0.0),
    "unittype": ("value_units", ""),
}
_IN_A_NAME = re.compile(
    r"(\d+\.?\d*) ?(nm|nanomet(?:er|re)s?|[uµμ]m|microns?|micromet(?:er|re)s?|cm-1)\b", re.I
)
_OME_SIZES = re.compile(r"\b((?:PhysicalSize[XYZ]|TimeIncrement)(?:Unit)?)=\"([^\"]*)\"")


def notes_of(file: Any, first: Any) -> Form:
    notes: Form = {"dtype": np.dtype(first.dtype).name}
    if tag := first.tags.get(NO_DATA_TAG):
        notes["no_data"] = str(float(tag.value.strip("\0 ").replace(",", ".")))
    if tags := tags_of(first, (*PLACE_TAGS, GDAL_TAG)):
        notes["tiff_tags"] = tags
    described = file.shaped_metadata[0] if first.shaped_description and file.shaped_metadata else {}
    if first.ndim > 2:  # its samples are the bands, and come as frames
        notes["band_axis"] = 0
    elif axes := re.fullmatch(r"(Y?X?)[^XY]Y?X?", str(described.get("axes"))):
        notes["band_axis"] = len(axes[1])
    return (
        notes
        | _stack(file, first)
        | {key: described[key] for key in (*PER_BAND, "wavelength_units") if key in described}
    )


def tags_of(page: Any, codes: tuple[int, ...]) -> list[list[Any]]:
    tags = (tag for code in codes if (tag := page.tags.get(code)))
    return [[tag.code, int(tag.dtype), np.array(tag.value).tolist()] for tag in tags]


def gdal_description(form: Form, bands: int) -> Form:
    description: Form = {}
    notes: list[dict[str, str]] = [{} for _ in range(bands)]
    items = [item for item in _gdal_items(form) if item.get("sample", "").isdigit()]
    for item in items if all(int(item.attrib["sample"]) < bands for item in items) else ():
        band = int(item.attrib["sample"])  # GDAL escapes twice
        text = html.unescape(item.text or "")
        if item.get("role") in _ROLES:
            key, default = _ROLES[item.attrib["role"]]
            with suppress(ValueError):
                description.setdefault(key, [default] * bands)[band] = type(default)(text)
        elif not item.get("role") and not item.get("name", "").startswith("STATISTICS_"):
            notes[band][item.get("name", "")] = text
    spelled = [{key.lower(): text for key, text in of_band.items()} for of_band in notes]
    in_names = [_IN_A_NAME.search(name) for name in description.get("band_names", [""])]
    for numbers, unit in (
        ([of_band.get("wavelength") for of_band in spelled], spelled[0].get("wavelength_units")),
        ([of_band.get("central_wavelength_um") for of_band in spelled], "µm"),
        ([match and match[1] for match in in_names], in_names[0] and in_names[0][2]),
    ):
        with suppress(ValueError):
            wavelengths = [float(str(number)) for number in numbers]
            description = {"wavelengths": wavelengths, "wavelength_units": unit} | description
    with suppress(KeyError, ValueError):
        description["band_widths"] = [float(of_band["fwhm"]) for of_band in spelled]
    return description | ({"band_notes": notes} if any(notes) else {})


def layout_for(form: Form, dtype: np.dtype[Any]) -> dict[str, Any]:
    """Return the arguments of `tifffile.imwrite` that say what the bands and the pixels are."""
    height, width, bands = form["shape"]
    stack = form.get("stack")
    tags = [
        (code, kind, np.size(value), value.encode() if isinstance(value, str) else value, True)
        for code, kind, value in form.get("tiff_tags", ())
        if code != GDAL_TAG
    ]
    tags += [(NO_DATA_TAG, "s", 0, form["no_data"], True)] if "no_data" in form else []
    tags += [(GDAL_TAG, "s", 0, notes, True)] if (notes := _gdal_notes(form)) else []
    if stack and "tiff_tags" not in form and (stack["kind"] == "ome" or dtype.itemsize == 4):
        channels = (
            {"Channel": {"Name": form["band_names"]}}
            if stack["axes"] == "C" and "band_names" in form and stack["kind"] == "ome"
            else {}
        )
        metadata = {"axes": stack["axes"] + "YX"} | stack["calibration"] | channels
        return {
            "shape": (*stack["sizes"], height, width),
            stack["kind"]: True,
            "metadata": metadata,
            "extratags": tags,
            "resolution": stack["resolution"],
            "resolutionunit": stack["resolution_unit"],
        }
    # Map programs take the samples of one page for bands, and image programs take pages.
    planes = (
        "separate"
        if bands > 1 and any(key in form for key in ("tiff_tags", "envi", *IN_FILE_UNITS))
        else None
    )
    metadata = {key: form[key] for key in ("wavelengths", "wavelength_units") if form.get(key)}
    metadata |= {"axes": "CYX"} if bands > 1 and not planes else {}
    return {
        "shape": (bands, height, width)[bands == 1 :],
        "planarconfig": planes,
        "metadata": metadata,
        "extratags": tags,
    }


def _gdal_items(form: Form) -> list[ElementTree.Element]:
    text = next((value for code, _, value in form.get("tiff_tags", ()) if code == GDAL_TAG), "")
    with suppress(ElementTree.ParseError):
        return [] if "<!" in str(text) else list(ElementTree.fromstring(str(text)))  # no entities
    return []


def _gdal_notes(form: Form) -> bytes:
    root = ElementTree.Element("GDALMetadata")
    root.extend(
        item
        for item in _gdal_items(form)
        if "sample" not in item.attrib and not form.get("only_place")
    )
    for band in range(form["shape"][2]):
        notes = dict(form["band_notes"][band]) if "band_notes" in form else {}
        notes |= {
            name: form[key][band]
            for name, key in (("wavelength", "wavelengths"), ("fwhm", "band_widths"))
            if key in form
        }
        notes |= (
            {"wavelength_units": form["wavelength_units"]} if form.get("wavelength_units") else {}
        )
        roles = [
            ({"name": role.upper(), "role": role}, form[key][band])
            for role, (key, _) in _ROLES.items()
            if key in form
        ]
        for attributes, value in (
            *roles,
            *(({"name": name}, value) for name, value in notes.items()),
        ):
            ElementTree.SubElement(root, "Item", attributes, sample=str(band)).text = html.escape(
                str(value), quote=False
            )
    return ElementTree.tostring(root, "unicode").encode("utf-8", "replace") if len(root) else b""


def _stack(file: Any, first: Any) -> Form:
    if not (file.is_ome or file.is_imagej) or first.ndim > 2:
        return {}
    series = file.series[0]
    named = dict[str, Any]()
    if not series.axes.endswith("YX") or math.prod(series.shape[:-2]) < len(file.pages):
        return {}
    if file.is_ome:
        sizes = _OME_SIZES.findall(file.ome_metadata)[::-1]
        calibration = {
            key: html.unescape(value) if key.endswith("Unit") else float(value)
            for key, value in sizes
        }
        names = list(
            map(html.unescape, re.findall(r'<Channel [^>]*\bName="([^"]*)"', file.ome_metadata))
        )
        named = (
            {"band_names": names} if series.axes == "CYX" and len(names) == series.shape[0] else {}
        )
    else:
        calibration = {
            key: value
            for key, value in file.imagej_metadata.items()
            if key in ("unit", "spacing", "finterval", "fps", "tunit")
        }
    stack = {
        "kind": "ome" if file.is_ome else "imagej",
        "axes": re.sub("[^TZC]", "Z", series.axes[:-2]),
        "sizes": list(series.shape[:-2]),
        "calibration": calibration,
    }
    return named | {
        "stack": stack
        | {"resolution": list(first.resolution), "resolution_unit": int(first.resolutionunit)}
    }
