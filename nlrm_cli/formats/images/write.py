"""Write images under the names that they came with, and never outside the folder."""

import re
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

import numpy as np

from nlrm_cli.kernels.arrays import Array

_SUFFIXES_FOR_WHITE = {
    255: (".png", ".pgm", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".gif", ".webp"),
    65535: (".png", ".pgm", ".tif", ".tiff"),
    None: (".tif", ".tiff"),
}
_LONGEST_PART = 60  # characters, of up to four bytes each


def write_images(folder: Path, images: Iterable[tuple[str, Array]], white: float | None) -> None:
    """Write whole-number depths rounded and capped at white, and others as float32 TIFF."""
    import imageio.v3 as imageio

    suffixes = _SUFFIXES_FOR_WHITE[int(white) if white else None]
    taken = set[str]()
    for name, pixels in images:
        path = folder / _safe_path(name, suffixes, taken)
        path.parent.mkdir(parents=True, exist_ok=True)
        if white:
            pixels = np.clip(pixels.round(), 0, white).astype(np.min_scalar_type(int(white)))
        # Given a file, Pillow does not notice when the disk takes only part of its last write.
        stored = pixels if white else pixels.astype(np.float32)
        ending = path.suffix.lower()
        path.write_bytes(imageio.imwrite("<bytes>", stored, plugin="pillow", extension=ending))


def _safe_path(name: str, suffixes: tuple[str, ...], taken: set[str]) -> PurePosixPath:
    parts = (re.sub(r'[\x00-\x1f<>:"|?*]', "_", part) for part in re.split(r"[/\\]", name))
    path = PurePosixPath(*(part[-_LONGEST_PART:] for part in parts if part.strip(". ")))
    path = path if path.name else PurePosixPath("image")
    if path.suffix.lower() not in suffixes:
        path = path.with_name(path.name + suffixes[0])
    unique = path
    count = 1
    while str(unique).casefold() in taken:
        count += 1
        unique = path.with_stem(f"{path.stem}-{count}")
    taken.add(str(unique).casefold())
    return unique
