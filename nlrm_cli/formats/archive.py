"""Zip files: NPZ, Excel workbooks, a 10x folder, images, or any one other file."""

import os
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.arrays.npy import read_npz
from nlrm_cli.formats.cells.tenx_archive import Member, is_tenx_piece, read_tenx_archive
from nlrm_cli.formats.images.collection import is_clutter, looks_like_an_image, read_zipped_images
from nlrm_cli.formats.opened import Opened, open_stream
from nlrm_cli.formats.tables.excel import read_workbook
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table
from nlrm_cli.table.labels import listed

_NOTES = ("readme", "license", "licence", "citation", "manifest", "thumbs.db")
_FILES_OF_A_10X_FOLDER = 3


def read_zip(
    opened: Opened, options: ReadOptions, read: Callable[[Opened, ReadOptions], Table]
) -> Table:
    """Read the matrix in a zip file. `read` takes a member of any format."""
    name = opened.name
    path = opened.as_file()
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        if "xl/workbook.xml" in members:
            return read_workbook(name, path, archive, options)
        if "mimetype" in members or "[Content_Types].xml" in members:
            raise InputError(f"{name}: nlrm cannot read this office file; save it as .xlsx or CSV")
        if members and all(member.endswith(".npy") for member in members):
            return read_npz(name, archive, options)
        files = list(filter(_may_be_data, members))
        pieces = [archive.getinfo(file) for file in files if is_tenx_piece(file)]
        if options.dataset not in files and len(pieces) >= _FILES_OF_A_10X_FOLDER:
            size = sum(info.file_size for info in pieces)
            limits.check_expansion(name, size, os.path.getsize(path))
            of_folder = (Member(info.filename, partial(archive.open, info)) for info in pieces)
            return read_tenx_archive(opened, of_folder, options)
        if options.dataset not in files and (
            not files or any(_is_image(archive, file) for file in files)
        ):
            return read_zipped_images(name, archive, options)
        if options.dataset not in files and len(files) > 1:
            raise InputError(
                f"{name}: it holds several files; unpack it, "
                f"or give --dataset one of {listed(files)}"
            )
        named = options.dataset in files
        info = archive.getinfo(str(options.dataset) if named else files[0])
        limits.check_expansion(name, info.file_size, os.path.getsize(path))
        with (
            archive.open(info) as file,
            open_stream(f"{name}/{info.filename}", file, None) as member,
        ):
            may_be_zipped = info.filename.lower().endswith((".xlsx", ".npz"))
            if member.head.startswith(b"PK") and not may_be_zipped:
                raise InputError(f"{name}: it holds another zip file; unpack it")
            table = read(member, replace(options, dataset=None) if named else options)
    chosen = {"dataset": info.filename} if named else {}
    return replace(table, assumed=table.assumed | {"compression": "zip"} | chosen)


def _may_be_data(member: str) -> bool:
    is_a_note = os.path.basename(member).lower().startswith(_NOTES)
    return not (member.endswith("/") or is_clutter(member) or is_a_note)


def _is_image(archive: zipfile.ZipFile, member: str) -> bool:
    with archive.open(member) as file:
        return looks_like_an_image(member, file.read(512))
