"""One image file to grey frames, keeping its depth."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.opened import reading

SUFFIXES = (
    ".png",
    ".jpg",
    ".jpeg",
    ".gif",
    ".bmp",
    ".tif",
    ".tiff",
    ".webp",
    ".pgm",
    ".ppm",
    ".pbm",
    ".pnm",
)
PLANES_AS_COLOUR = "separate planes read as red, green and blue"
_TIFF = re.compile(rb"II[*+]\x00|MM\x00[*+]")
_MAGIC = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM....\x00\x00\x00\x00|RIFF....WEBP|"
    rb"P[1-6](\r?\n(#[^\n]*\n)*| )\s*\d+\s+\d+\s",
    re.S,
)
# Pillow knows many more, and some of those start other programs.
_PILLOW_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "WEBP", "PPM", "TIFF")
_LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601
# EXIF orientation, to (mirror left to right first, quarter turns anticlockwise).
_ORIENTATIONS = {2: (1, 0), 3: (0, 2), 4: (1, 2), 5: (1, 1), 6: (0, 3), 7: (1, 3), 8: (0, 1)}
_ORIENTATION_TAG = 274


class Frame(NamedTuple):
    pixels: Array
    white: float | None  # None where the file sets no scale: floats and 32-bit integers
    changes: frozenset[str]


def is_image(head: bytes) -> bool:
    return bool(_MAGIC.match(head) or _TIFF.match(head))


def decode(name: str, content: bytes) -> list[Frame]:
    from PIL import Image

    frames, size = [], 0
    with reading(name, "an image"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pillow's own size warning, and ones about metadata
        try:
            for frame in (_tiff_frames if _TIFF.match(content) else _pillow_frames)(name, content):
                frames.append(frame)
                size += frame.pixels.size
                limits.check_expansion(name, size, len(content), limits.MOST_ARRAY_EXPANSION)
                limits.check_fits(name, 8 * size)
        except Image.DecompressionBombError:
            raise _oversized(name) from None
    return frames


def _pillow_frames(name: str, content: bytes) -> Iterator[Frame]:
    from PIL import Image, ImageSequence

    with Image.open(io.BytesIO(content), formats=_PILLOW_FORMATS) as image:
        # A camera's JPEG may carry previews as further frames.
        for page in [image] if image.format == "MPO" else ImageSequence.Iterator(image):
            _check_size(name, page.width, page.height)
            orientation = 1 if image.format == "TIFF" else page.getexif().get(_ORIENTATION_TAG, 1)
            white: float | None = 255
            changes = set()
            if page.mode.startswith(("I", "F")):
                sixteen = page.mode.startswith("I;16") or (
                    page.mode == "I" and image.format != "TIFF"
                )
                pixels, white = np.asarray(page), 65535 if sixteen else None
            elif page.mode in ("1", "L") and "transparency" not in page.info:
                pixels = np.asarray(page.convert("L"))
            else:
                pixels = np.asarray(page.convert("RGBA"))
                if (image.format == "PNG" and content[24] == 16) or _is_deep_ppm(content):
                    changes.add("16-bit colour cut to 8 bits")
            yield _grey(pixels, white, orientation, changes)


def _is_deep_ppm(content: bytes) -> bool:
    header = re.match(rb"P[36]\s+(?:#.*\n\s*)*\d+\s+\d+\s+(\d+)", content)
    return header is not None and int(header[1]) > 255


def _tiff_frames(name: str, content: bytes) -> Iterator[Frame]:
    """tifffile keeps every depth; Pillow has the compressions and colour models that it lacks."""
    import tifffile

    with tifffile.TiffFile(io.BytesIO(content)) as file:
        pages: list[Any] = [page for page in file.pages if not getattr(page, "is_reduced", False)]
        if not pages:
            raise ValueError("no page is whole")
        for page in pages:
            _check_size(name, page.imagewidth, page.imagelength * page.imagedepth)
        if not all(_is_plain(page) for page in pages):
            for frame in _pillow_frames(name, content):
                # Pillow turns white-is-zero round at 8 bits only.
                inverted = pages[0].photometric == 0 and frame.white == 65535
                yield frame._replace(pixels=65535 - frame.pixels) if inverted else frame
            return
        if file.is_imagej and (file.imagej_metadata or {}).get("images", 1) > len(pages):
            raise ValueError("it has fewer pages than it declares")
        for page in pages:
            pixels = page.asarray()
            if pixels.dtype.kind == "c":
                raise InputError(f"{name}: the pixels are complex; save their magnitude")
            if page.axes.startswith("S"):
                pixels = np.moveaxis(pixels, 0, -1)
            white = {"uint8": 255, "uint16": 65535}.get(pixels.dtype.name)
            tag = page.tags.get(_ORIENTATION_TAG)
            orientation = int(tag.value) if tag else 1
            has_alpha = bool({1, 2} & set(page.extrasamples[:1]))
            if page.photometric == 2:
                changes = {PLANES_AS_COLOUR} if page.axes.startswith("S") else set()
                yield _grey(pixels[..., : 3 + has_alpha], white, orientation, changes)
            elif pixels.ndim == 2 or has_alpha:
                yield _grey(pixels, white, orientation, set())
            else:  # grey samples side by side are planes of a stack
                for plane in np.moveaxis(pixels, -1, 0):
                    yield _grey(plane, white, orientation, set())


def _is_plain(page: Any) -> bool:
    """Grey or RGB in whole bytes, stored raw or deflated."""
    simple = page.photometric in (1, 2) and page.bitspersample % 8 == 0 and page.imagedepth == 1
    return bool(simple and page.compression in (1, 8, 32946) and page.predictor in (1, 2))


def _grey(pixels: Array, white: float | None, orientation: int, changes: set[str]) -> Frame:
    if pixels.ndim == 3:
        channels = pixels.shape[2]
        colour = pixels[..., : 3 if channels > 2 else 1]
        alpha = pixels[..., -1] if channels in (2, 4) else None
        pixels = colour[..., 0]
        if (colour != colour[..., :1]).any():
            pixels = colour @ _LUMA
            changes.add("colour made grey")
        if alpha is not None and (alpha != (white or 1)).any():
            pixels = pixels * (alpha / (white or 1))
            changes.add("transparency made black")
    if orientation in _ORIENTATIONS:
        mirror, turns = _ORIENTATIONS[orientation]
        pixels = np.rot90(pixels[:, ::-1] if mirror else pixels, turns)
        changes.add("turned upright")
    return Frame(pixels, white, frozenset(changes))


def _check_size(name: str, width: int, height: int) -> None:
    if width * height > limits.MOST_PIXELS:
        raise _oversized(name)


def _oversized(name: str) -> InputError:
    return InputError(f"{name}: it is over the limit of {limits.MOST_PIXELS:,} pixels; shrink it")
