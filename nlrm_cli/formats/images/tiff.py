"""TIFF, through tifffile and its codecs. Pillow gives wrong values for several kinds."""

import io
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.cubes.arrays import float_type, write_cube
from nlrm_cli.formats.cubes.tiff_notes import layout_for, notes_of
from nlrm_cli.formats.images.frames import (
    ORIENTATION_TAG,
    PLANES_AS_COLOUR,
    Frame,
    check_size,
    grey,
)
from nlrm_cli.formats.rows import Rows
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.storage.sources.unpacked import Packing

_WHITE_IS_ZERO = 0
_RGB = 2
_PALETTE = 3
_CMYK = 5
_YCBCR = 6
_JPEG = (6, 7)  # whose codec turns YCbCr into RGB


def tiff_frames(name: str, content: bytes, as_bands: bool = False) -> Iterator[Frame]:
    """Yield each page, or each sample of one, as a frame. `as_bands` keeps colours apart."""
    import tifffile

    with _faults_raised(), tifffile.TiffFile(io.BytesIO(content)) as file:
        pages: list[Any] = [page.aspage() for page in file.pages]
        masks = [page for page in pages if page.is_mask and not page.is_reduced]
        pages = [page for page in pages if not page.is_reduced and not page.is_mask]
        if not pages:
            raise ValueError("no page is whole")
        for page in pages:
            check_size(name, page.imagewidth, page.imagelength * page.imagedepth)
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
            if max(ends) > len(content):
                raise ValueError("it ends early")
        notes = notes_of(file, pages[0])
        declared = _declared_pages(file, pages[0])
        if declared > len(pages) > 1:
            raise ValueError("it has fewer pages than it declares")
        if declared > len(pages):  # a large stack has one directory, and its pages follow in a row
            limits.check_fits(name, declared * pages[0].nbytes)
            stack = file.series[0].asarray().reshape(declared, *pages[0].shape)
            planes = ((pages[0], pixels) for pixels in stack)
        else:
            planes = ((page, page.asarray()) for page in pages)
        valid = masks[0].asarray() > 0 if len(masks) == 1 else np.True_
        for frame in (
            f for page, pixels in planes for f in _frames(name, page, pixels, notes, as_bands)
        ):
            if not valid.all() and valid.shape == frame.pixels.shape:
                frame = frame._replace(pixels=np.where(valid, frame.pixels, np.nan))
            yield frame._replace(notes=notes)


@contextmanager
def _faults_raised() -> Iterator[None]:
    """Raise what tifffile only logs: that a file is damaged, and was read as far as it goes."""
    errors: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and "TiffTag" not in record.getMessage():
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if errors:
        raise ValueError(errors[0].rpartition("> ")[2])


def _declared_pages(file: Any, first: Any) -> int:
    if file.is_imagej:
        return int((file.imagej_metadata or {}).get("images", 1))
    described = first.shaped_description and file.shaped_metadata
    if described or file.is_stk or file.is_ome:
        shape = described[0]["shape"] if described else file.series[0].shape
        return math.prod(shape) // int(first.size)
    return 1


def _frames(
    name: str, page: Any, pixels: Array, notes: dict[str, Any], as_bands: bool
) -> Iterator[Frame]:
    if pixels.dtype.kind == "c":
        raise InputError(f"{name}: the pixels are complex; save their magnitude")
    if page.axes.startswith("S"):
        pixels = np.moveaxis(pixels, 0, -1)
    if page.imagedepth > 1:
        if pixels.ndim > 3:
            raise InputError(f"{name}: it is a volume in colour; save it as grey pages")
        pixels = np.moveaxis(pixels, 0, -1)
    stored = pixels
    pixels, white, is_colour = _as_light(name, page, pixels)
    if "no_data" in notes and stored.shape == pixels.shape:
        marked = Packing((float(notes["no_data"]),)).apply(stored)
        pixels = np.where(np.isnan(marked), marked, pixels)
    tag = page.tags.get(ORIENTATION_TAG)
    orientation = int(tag.value) if tag else 1
    has_alpha = bool({1, 2} & set(page.extrasamples[:1]))
    # In a map, a fourth sample is a band such as the near infrared, whatever its tag calls it.
    four = stored.shape[2:] == (4,) and page.photometric == _RGB and "tiff_tags" in notes
    if is_colour and not (four or as_bands):
        changes = {PLANES_AS_COLOUR} if page.axes.startswith("S") else set()
        yield grey(pixels[..., : 4 if has_alpha else 3], white, orientation, changes)
    elif pixels.ndim == 2 or (has_alpha and pixels.shape[2] == 2):
        yield grey(pixels, white, orientation, set())
    else:  # grey samples side by side are planes of a stack
        count = pixels.shape[2]
        alphas = [
            count - len(page.extrasamples) + k
            for k, kind in enumerate(page.extrasamples)
            if kind in (1, 2)
        ]
        if alphas:
            notes["valid_bands"] = [band not in alphas for band in range(count)]
            shown = (stored[..., alphas] > 0).all(axis=2, keepdims=True) & notes["valid_bands"]
            pixels = np.where(shown, pixels, np.float32(np.nan))
        for plane in np.moveaxis(pixels, -1, 0):
            yield grey(plane, white, orientation, set())


def _as_light(name: str, page: Any, pixels: Array) -> tuple[Array, float | None, bool]:
    """Return grey or RGB in which more is brighter, the value of white, and whether it is RGB."""
    kind = _RGB if page.photometric == _YCBCR and page.compression in _JPEG else page.photometric
    if kind == _PALETTE and not page.parent.is_imagej:  # whose table only tints the display
        colours = np.asarray(page.colormap).T
        if colours.max() > 255:
            colours = colours >> 8
        return colours.astype(np.uint8)[pixels.astype(np.intp)], 255, True
    if page.bitspersample < 8:
        pixels = (pixels.astype(np.uint16) * 255 // (2**page.bitspersample - 1)).astype(np.uint8)
    white = {"uint8": 255, "uint16": 65535}.get(pixels.dtype.name)
    if kind == _WHITE_IS_ZERO and white:
        return white - pixels, white, False
    if kind == _CMYK and white:
        ink = 1 - pixels / white
        return (white * ink[..., :3] * ink[..., 3:4]).round().astype(pixels.dtype), white, True
    if kind > _RGB and pixels.ndim > 2:
        raise InputError(f"{name}: nlrm cannot read its colour model; save it as RGB or grey")
    # More samples than colours are the bands of a scene, whatever the file calls the first three.
    return pixels, white, kind == _RGB and pixels.shape[-1] <= 4


def write_tiff(path: Path, rows: Rows) -> None:
    """Write a cube or a set of images as a stack, and any other matrix as one image."""
    import tifffile

    form: dict[str, Any] = {"shape": [*rows.shape, 1]} | rows.form
    dtype = float_type(form)
    bands = form["shape"][2]
    large = math.prod(form["shape"]) * dtype.itemsize > 2**32 - 2**25
    layout: dict[str, Any] = layout_for(form, dtype) | {
        "bigtiff": large,
        "photometric": "minisblack",
    }
    place = tifffile.imwrite(path, dtype=dtype, byteorder="<", returnoffset=True, **layout)
    assert place
    blocks = (block.reshape(-1, bands) for block in rows.blocks)
    pixels = Rows(rows.name, (math.prod(form["shape"][:2]), bands), blocks, form=form)
    with path.open("r+b") as file:
        file.seek(place[0])
        write_cube(file, pixels, 0, dtype, float(form.get("no_data", "nan")))
