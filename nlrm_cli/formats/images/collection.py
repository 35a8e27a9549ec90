"""A folder, a zip or a stack of images as a matrix: one column each, in natural name order."""

import io
import os
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.cubes.arrays import cube_table, stored_shape
from nlrm_cli.formats.cubes.band_axis import band_axis
from nlrm_cli.formats.cubes.tiff_notes import PLACE_TAGS, gdal_description
from nlrm_cli.formats.images.decode import SUFFIXES, decode, is_image
from nlrm_cli.formats.images.frames import PLANES_AS_COLOUR, Frame
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.ownership import listed_files
from nlrm_cli.options.reading import ReadOptions, parse_image_size
from nlrm_cli.table import ImageLayout, Table
from nlrm_cli.table.labels import Labels, counted, first_few
from nlrm_cli.table.scene import Form

Opener = Callable[[], IO[bytes]]

_HEAD_BYTES = 512
_MOST_SKIPPED_LISTED = 100
_UNSUPPORTED = (".heic", ".heif", ".avif", ".jp2", ".jxl", ".dcm", ".psd", ".exr", ".cr2", ".nef")


def read_image_folder(folder: Path, options: ReadOptions) -> Table:
    return _read_members(str(folder), "image folder", dict(_walk(folder, "", set())), options)


def read_zipped_images(name: str, archive: zipfile.ZipFile, options: ReadOptions) -> Table:
    files = [info for info in archive.infolist() if not info.is_dir()]
    expanded = sum(info.file_size for info in files)
    # The archive's own size, since members can overlap and so claim more bytes than there are.
    limits.check_expansion(name, expanded, os.path.getsize(str(archive.filename)))
    members: dict[str, Opener] = {}
    for info in files:
        if info.filename in members:
            raise InputError(f"{name}: it holds {info.filename!r} twice; zip the images again")
        members[info.filename] = partial(archive.open, info)
    return _read_members(name, "image zip", members, options)


def read_image_file(opened: Opened, options: ReadOptions) -> Table:
    frames = [
        _resized(frame, options)
        for frame in decode(opened.name, opened.stream.read(), options.band_axis is not None)
    ]
    if len(frames) > 1:
        pages = [(f"page {number}", frame) for number, frame in enumerate(frames, start=1)]
        table = _as_columns(opened.name, "image stack", pages, [])
        if notes := frames[0].notes:  # a TIFF stack is a cube, whose samples are its pixels
            return _as_cube(opened.name, table, notes, options)
        return table
    form = {"kind": "image"} | (frames[0].notes or {})
    form |= gdal_description(form, 1)
    return Table(frames[0].pixels, format="image", form=form, **_notes(frames, []))


def _as_cube(name: str, stack: Table, notes: dict[str, Any], options: ReadOptions) -> Table:
    """Return a stack as a cube whose bands are its pages, or the axis that was saved as such."""
    form: dict[str, Any] = dict(stack.form or {}, kind="cube", band_axis=0) | notes
    if options.band_axis is not None:
        form["band_axis"] = notes.get("band_axis", band_axis(options))
        stack = replace(stack, assumed=stack.assumed | {"band_axis": form["band_axis"]})
    if not form["band_axis"]:
        return _with_named_bands(
            replace(stack, samples="rows"), gdal_description(form, stack.shape[1]) | form
        )
    pages = stack.data.T.reshape(stored_shape(form, 0))
    options = replace(options, band_axis=form["band_axis"])
    cube = cube_table(name, pages, pages.shape, options, stack.format)
    form = notes | dict(cube.form or {})
    size = "{1}x{0}".format(*form["shape"])
    return replace(cube, assumed=stack.assumed | {"image_size": size}, form=form)


def _with_named_bands(cube: Table, form: Form) -> Table:
    """Return the cube with its bands' names as labels. Each still answers to its page's number."""
    alphas = [j for j, valid in enumerate(form.get("valid_bands", ())) if not valid]
    cube = replace(
        cube, form=form, assumed=cube.assumed | ({"alpha_bands": alphas} if alphas else {})
    )
    names = [f"{x:.10g}" for x in form.get("wavelengths", ())] or form.get("band_names", ())
    if len(set(names)) != cube.shape[1] or not all(names):
        return cube
    return replace(
        cube, column_labels=Labels.of(names, "band"), ids=tuple(cube.column_labels or ())
    )


def _shared_notes(pages: list[tuple[str, Frame]]) -> Form:
    """Return what GeoTIFFs that are each one band of the same scene say of it together."""
    notes = [frame.notes or {} for _, frame in pages]
    places = [[tag for tag in page.get("tiff_tags", ()) if tag[0] in PLACE_TAGS] for page in notes]
    shared: Form = {}
    if places[0] and all(place == places[0] for place in places):
        shared = {"tiff_tags": places[0], "band_names": [name for name, _ in pages]}
    if marks := [page["no_data"] for page in notes if "no_data" in page]:
        shared["no_data"] = marks[0]
    bands = [gdal_description(page, 1) for page in notes]
    for key, usual in ("gains", 1.0), ("offsets", 0.0):
        if any(key in band for band in bands):
            shared[key] = [band.get(key, [usual])[0] for band in bands]
    return shared


def _walk(folder: Path, prefix: str, ancestors: set[str]) -> Iterator[tuple[str, Opener]]:
    real = os.path.realpath(folder)
    if real in ancestors:  # a link that leads back up
        return
    is_a_result = bool(prefix) and listed_files(folder) is not None
    for path in folder.iterdir():
        if path.is_dir():
            # An earlier result's pictures are not data.
            if not is_a_result and not path.name.startswith("."):
                yield from _walk(path, f"{prefix}{path.name}/", ancestors | {real})
        elif not is_a_result and (path.is_file() or not path.exists()):
            yield prefix + path.name, partial(io.FileIO, path)


def _read_members(
    name: str, format: str, members: dict[str, Opener], options: ReadOptions
) -> Table:
    pages = []
    skipped = []
    size = 0
    for member in sorted(members, key=_natural_order):
        content = _image_bytes(f"{name}/{member}", member, members[member])
        if content is None:
            skipped.append(member)
            continue
        frames = decode(f"{name}/{member}", content)
        for number, frame in enumerate(frames, start=1):
            label = member if len(frames) == 1 else f"{member} page {number}"
            pages.append((_as_text(label), _resized(frame, options)))
            size += pages[-1][1].pixels.nbytes
            limits.check_fits(name, size)
    if not pages:
        present = f"only {first_few(skipped, 3)}" if skipped else "it is empty"
        raise InputError(
            f"{name}: no images in it ({present}); name the matrix file itself, unpacked"
        )
    table = _as_columns(name, format, pages, list(map(_as_text, skipped)))
    return replace(table, form=(table.form or {}) | _shared_notes(pages))


def _as_text(file_name: str) -> str:
    return os.fsencode(file_name).decode("utf-8", "replace")


def is_clutter(member: str) -> bool:
    return any(
        (part[:1] == "." and part.strip(".")) or part == "__MACOSX" for part in member.split("/")
    )


def looks_like_an_image(member: str, head: bytes) -> bool:
    named_as_text = member.lower().endswith((".csv", ".tsv", ".txt")) and head[:1] == b"P"
    return member.lower().endswith((*SUFFIXES, *_UNSUPPORTED)) or (
        is_image(head) and not named_as_text
    )


def _image_bytes(place: str, member: str, open_member: Opener) -> bytes | None:
    """Return a member's bytes, or None for clutter.

    A file that is named as an image has to be one.
    """
    if is_clutter(member):
        return None
    if member.lower().endswith(_UNSUPPORTED):
        raise InputError(f"{place}: nlrm cannot read this kind of image; convert it to PNG or TIFF")
    with open_member() as file:
        head = file.read(_HEAD_BYTES)
        return head + file.read() if looks_like_an_image(member, head) else None


def _natural_order(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _resized(frame: Frame, options: ReadOptions) -> Frame:
    size = options.resize and parse_image_size("--resize", options.resize)
    if not size or size == frame.pixels.shape:
        return frame
    from PIL import Image

    limits.check_fits("--resize", 4 * size[0] * size[1])
    # Bilinear weights are never negative, so neither is a resized pixel.
    image = Image.fromarray(frame.pixels.astype(np.float32))
    pixels = np.asarray(image.resize(size[::-1], Image.Resampling.BILINEAR))
    return Frame(
        pixels, frame.white, frame.changes | {"resized"}, frame.notes and {"dtype": "float32"}
    )


def _as_columns(
    name: str, format: str, pages: list[tuple[str, Frame]], skipped: list[str]
) -> Table:
    first_name, first = pages[0]
    frames = [frame for _, frame in pages]
    height, width = first.pixels.shape
    for label, frame in pages:
        if frame.pixels.shape != (height, width):
            other_height, other_width = frame.pixels.shape
            raise InputError(
                f"{name}: {label!r} is {other_width}x{other_height} but {first_name!r} is "
                f"{width}x{height}; use --resize {width}x{height} to make them alike"
            )
        if (frame.white is None) != (first.white is None):
            raise InputError(
                f"{name}: {label!r} and {first_name!r} have no common scale, since only one is of "
                "8 or 16 bits; save all the images with the same depth"
            )
    white = max(frame.white or 0 for frame in frames) or None
    for index, frame in enumerate(frames):
        if white and frame.white and frame.white != white:
            scaled = frame.pixels * (white / frame.white)
            frames[index] = Frame(scaled, white, frame.changes | {"8 bits scaled to 16"})
    return Table(
        np.stack([frame.pixels.ravel() for frame in frames]).T,
        column_labels=Labels.of((label for label, _ in pages), "image"),
        format=format,
        images=ImageLayout(height, width, white),
        samples="columns",
        form={
            "kind": "images",
            "shape": [height, width, len(frames)],
            "white": white,
            "dtype": first.pixels.dtype.name,
        },
        **_notes(frames, skipped),
    )


def _notes(frames: list[Frame], skipped: list[str]) -> dict[str, Any]:
    height, width = frames[0].pixels.shape
    changes = Counter(change for frame in frames for change in frame.changes)
    assumed: dict[str, Any] = {
        "image_size": f"{width}x{height}",
        "image_changes": dict(sorted(changes.items())),
        "skipped_file_count": len(skipped),
        "skipped_files": skipped[:_MOST_SKIPPED_LISTED],
    }
    if no_data := (frames[0].notes or {}).get("no_data"):
        assumed["holes_from"] = f"the file's no-data value, {no_data}"
    warnings = tuple(
        f"{counted(count, 'image')}: {change}; save as grey, or as TIFF, to keep every bit"
        for change, count in changes.items()
        if change.startswith("16-bit")
    )
    if changes[PLANES_AS_COLOUR]:
        warnings += (f"{PLANES_AS_COLOUR}; if they are a stack, save them as separate grey pages",)
    elif changes["transparency made black"] and frames[0].notes and frames[0].white != 255:
        warnings += (
            "its last channel was taken for transparency; if it is a band, save grey pages",
        )
    return {"assumed": assumed, "warnings": warnings}
