"""One input as a stream of bytes: a file, a pipe or standard input, compressed or not."""

import importlib
import io
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, BinaryIO

from nlrm_cli.errors import InputError, NlrmError
from nlrm_cli.formats.limits import check_expansion
from nlrm_cli.storage.sources.stamp import Stamp

_HEAD_BYTES = 4096
_BUFFER_BYTES = 2**20
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\xfd7zXZ\x00": "lzma"} | {
    b"BZh%d1AY" % level: "bz2" for level in range(1, 10)
}
_COMPRESSION_NAMES = {"gzip": "gzip", "bz2": "bzip2", "lzma": "xz"}


@dataclass(frozen=True)
class Opened:
    name: str
    head: bytes  # the first bytes, after decompression; `stream` still begins with them
    stream: BinaryIO
    compression: str | None
    own_path: str | None  # set when the bytes of `stream` are a plain file's
    cleanup: ExitStack

    def as_file(self) -> str:
        """Return a path for libraries that seek.

        Unless it is `own_path`, it is gone after reading.
        """
        if self.own_path:
            return self.own_path
        copy = self.scratch_file("input")
        with copy.open("wb") as file:
            shutil.copyfileobj(self.stream, file, _BUFFER_BYTES)
        return str(copy)

    def scratch_file(self, name: str) -> Path:
        return Path(self.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="nlrm-")), name)


class _Replay(io.RawIOBase):
    """Shows a stream's first bytes, then gives them again with the rest, counting as it goes."""

    def __init__(self, stream: Any, watch: Callable[[int], None] = lambda count: None) -> None:
        self.stream = stream
        self.watch = watch
        self.head = self.pending = stream.read(_HEAD_BYTES)
        self.count = len(self.head)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self.pending:
            data = self.pending[: len(buffer)]
            self.pending = self.pending[len(buffer) :]
        else:
            data = self.stream.read(len(buffer))
            self.count += len(data)
            self.watch(self.count)
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def open_input(path: str) -> Iterator[Opened]:
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("standard input: nothing is piped in; pipe a matrix, or name a file")
        with open_stream("standard input", sys.stdin.buffer, None) as opened:
            yield opened
        return
    stamp = Stamp(path) if _is_plain_file(path) else None
    try:
        with open(path, "rb") as file, open_stream(path, file, path if stamp else None) as opened:
            yield opened
    except InputError:
        if stamp:
            stamp.check()  # which would be the real cause
        raise
    if stamp:
        stamp.check()


@contextmanager
def open_stream(name: str, file: IO[bytes], path: str | None) -> Iterator[Opened]:
    """Yield a stream, decompressed if need be.

    `path` is that of the plain file which `file` reads, if there is one.
    """
    with ExitStack() as stack:
        raw = content = _Replay(file)
        module = next((m for magic, m in _COMPRESSIONS.items() if raw.head.startswith(magic)), None)
        if module:
            with reading(name, _COMPRESSION_NAMES[module]):
                unpacked = stack.enter_context(importlib.import_module(module).open(raw))
                content = _Replay(unpacked, lambda count: check_expansion(name, count, raw.count))
        if not content.head:
            raise InputError(f"{name}: it is empty; check the step that produces it")
        stream = io.BufferedReader(content, _BUFFER_BYTES)
        compression = _COMPRESSION_NAMES.get(module or "")
        yield Opened(name, content.head, stream, compression, None if module else path, stack)


def _is_plain_file(path: str) -> bool:
    return stat.S_ISREG(os.stat(path).st_mode)


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into one of our errors."""
    try:
        yield
    except (NlrmError, MemoryError):
        raise
    except Exception as error:
        detail = str(error).strip().partition("\n")[0][:160] or type(error).__name__
        raise InputError(
            f"{name}: cannot be read as {kind} ({detail}); if it is cut short or damaged, "
            "copy or save it again"
        ) from error
