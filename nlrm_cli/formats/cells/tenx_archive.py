"""A 10x folder inside a zip or tar archive, which is how most are handed out."""

import re
import shutil
import tarfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from nlrm_cli.errors import InputError, NlrmError, message_with_options
from nlrm_cli.formats import limits
from nlrm_cli.formats.cells.tenx_folder import is_tenx_folder, read_tenx_folder
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.table import Table

_PIECE = re.compile(r"(\w[\w .+-]*)?(matrix\.mtx|(features|genes|barcodes)\.tsv)(\.gz)?")


class Member(NamedTuple):
    path: str
    open: Callable[[], IO[bytes] | None]


def is_tenx_piece(path: str) -> bool:
    return bool(_PIECE.fullmatch(PurePosixPath(path).name))


def is_tar(head: bytes) -> bool:
    return head[257:263] in (b"ustar\x00", b"ustar ")


def read_tar(opened: Opened, options: ReadOptions) -> Table:
    with tarfile.open(fileobj=opened.stream, mode="r|") as archive:
        members = (
            Member(info.name, partial(archive.extractfile, info))
            for info in archive
            if info.isfile() and not info.issparse()
        )
        table = read_tenx_archive(opened, members, options)
    # A cut in the compressed stream, or a wrong checksum, shows only at its end.
    while opened.stream.read(limits.ALWAYS_ALLOWED_BYTES):
        pass
    return table


def read_tenx_archive(opened: Opened, members: Iterable[Member], options: ReadOptions) -> Table:
    """Only the folder's own files are copied out, under their bare names, to a temporary folder."""
    (folder := opened.scratch_file("10x")).mkdir()
    places = set()
    for member in members:
        if is_tenx_piece(member.path) and (source := member.open()):
            places.add((path := PurePosixPath(member.path)).parent)
            if len(places) > 1:
                raise InputError(
                    f"{opened.name}: it holds several 10x folders; unpack it, and name one of them"
                )
            with source, Path(folder, path.name).open("wb") as copy:
                shutil.copyfileobj(source, copy)
    if not is_tenx_folder(folder):
        raise InputError(
            f"{opened.name}: it is an archive, and holds no 10x folder; unpack it, and name the "
            "file or folder that you want"
        )
    try:
        return read_tenx_folder(folder, options)
    except NlrmError as error:
        error.args = (message_with_options(error).replace(str(folder), opened.name),)
        raise
