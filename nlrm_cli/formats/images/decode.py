"""One image file to grey frames, keeping its depth."""

import io
import re
import warnings
from collections.abc import Iterator

import numpy as np

from nlrm_cli.formats import limits
from nlrm_cli.formats.images.frames import ORIENTATION_TAG, Frame, check_size, grey, oversized
from nlrm_cli.formats.images.tiff import tiff_frames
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
_TIFF = re.compile(rb"II[*+]\x00|MM\x00[*+]")
_MAGIC = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|BM....\x00\x00\x00\x00|RIFF....WEBP|"
    rb"P[1-6](\r?\n(#[^\n]*\n)*| )\s*\d+\s+\d+\s",
    re.S,
)
# Pillow knows many more, and some of those start other programs.
_PILLOW_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "WEBP", "PPM")


def is_image(head: bytes) -> bool:
    return bool(_MAGIC.match(head) or _TIFF.match(head))


def decode(name: str, content: bytes, as_bands: bool = False) -> list[Frame]:
    from PIL import Image

    frames = []
    size = 0
    with reading(name, "an image"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pillow's own size warning, and ones about metadata
        try:
            for frame in (
                tiff_frames(name, content, as_bands)
                if _TIFF.match(content)
                else _pillow_frames(name, content)
            ):
                frames.append(frame)
                size += frame.pixels.size
                limits.check_expansion(name, size, len(content), limits.MOST_ARRAY_EXPANSION)
                limits.check_fits(name, 8 * size)
        except Image.DecompressionBombError:
            raise oversized(name) from None
    return frames


def _pillow_frames(name: str, content: bytes) -> Iterator[Frame]:
    from PIL import Image, ImageSequence

    with Image.open(io.BytesIO(content), formats=_PILLOW_FORMATS) as image:
        # A camera's JPEG may carry previews as further frames.
        for page in [image] if image.format == "MPO" else ImageSequence.Iterator(image):
            check_size(name, page.width, page.height)
            orientation = page.getexif().get(ORIENTATION_TAG, 1)
            white: float | None = 255
            changes = set()
            if page.mode.startswith(("I", "F")):
                sixteen = page.mode.startswith("I")
                pixels = np.asarray(page)
                white = 65535 if sixteen else None
            elif page.mode in ("1", "L") and "transparency" not in page.info:
                pixels = np.asarray(page.convert("L"))
            else:
                pixels = np.asarray(page.convert("RGBA"))
                if (image.format == "PNG" and content[24] == 16) or _is_deep_ppm(content):
                    changes.add("16-bit colour cut to 8 bits")
            yield grey(pixels, white, orientation, changes)


def _is_deep_ppm(content: bytes) -> bool:
    header = re.match(rb"P[36]\s+(?:#.*\n\s*)*\d+\s+\d+\s+(\d+)", content)
    return header is not None and int(header[1]) > 255
