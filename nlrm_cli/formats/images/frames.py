"""One picture as grey values."""

from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.kernels.arrays import Array

PLANES_AS_COLOUR = "separate planes read as red, green and blue"
ORIENTATION_TAG = 274
_LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601
# EXIF orientation, to (mirror left to right first, quarter turns anticlockwise).
_ORIENTATIONS = {2: (1, 0), 3: (0, 2), 4: (1, 2), 5: (1, 1), 6: (0, 3), 7: (1, 3), 8: (0, 1)}


class Frame(NamedTuple):
    pixels: Array
    white: float | None  # None where the file sets no scale: floats and 32-bit integers
    changes: frozenset[str]
    notes: dict[str, Any] | None = None  # of a TIFF, for a result to remember


def grey(pixels: Array, white: float | None, orientation: int, changes: set[str]) -> Frame:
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


def check_size(name: str, width: int, height: int) -> None:
    if width * height > limits.MOST_PIXELS:
        raise oversized(name)


def oversized(name: str) -> InputError:
    return InputError(f"{name}: it is over the limit of {limits.MOST_PIXELS:,} pixels; shrink it")
