"""A 10x folder inside a zip or tar archive, which is how most are handed out."""

import re
import shutil
import tarfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import PurePosixPath
from typing import IO, NamedTuple

from nlrm_cli.errors import InputError, NlrmError, message_with_options
from nlrm_cli.formats import limits
from nlrm_cli.formats.cells.tenx_folder import is_tenx_folder, read_tenx_folder
from nlrm_cli.formats.opened import Opened
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table

_PLAIN_NAME = re.compile(r"\w[\w .,+()\[\]-]*")
_PIECE = re.compile(rf"({_PLAIN_NAME.pattern})?(matrix\.mtx|(features|genes|barcodes)\.tsv)(\.gz)?")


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
    """Read a 10x folder from an archive's members.

    Only the folders' own files are copied out, and no name can lead out of the temporary one.
    """
    folder = opened.scratch_file("10x")
    folder.mkdir()
    for member in members:
        if is_tenx_piece(member.path) and (source := member.open()):
            steps = filter(_PLAIN_NAME.fullmatch, PurePosixPath(member.path).parts)
            path = folder.joinpath(*steps)
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists():
                raise InputError(
                    f"{opened.name}: it holds {path.name} twice; unpack it, and name one folder"
                )
            with source, path.open("wb") as copy:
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
