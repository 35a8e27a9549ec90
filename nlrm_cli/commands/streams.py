"""Standard streams that behave the same whether they are closed, full, slow or unbuffered."""

import errno
import io
import os
import select
import sys
from contextlib import suppress
from typing import Any


class _Output(io.RawIOBase):
    """Writes all that it is given, or raises."""

    def __init__(self, descriptor: int, is_open: bool) -> None:
        self.descriptor = descriptor
        self.is_open = is_open

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self.descriptor

    def isatty(self) -> bool:
        return os.isatty(self.descriptor)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        if rest and not self.is_open:
            self.is_open = True  # said once: from here on it leads to the null device
            raise OSError(errno.EBADF, "it is closed")
        while rest:
            try:
                rest = rest[os.write(self.descriptor, rest) :]
            except BlockingIOError:
                select.select([], [self.descriptor], [])
        return len(whole)


class _Messages(_Output):
    """A message that cannot be shown must not change what the command does."""

    def write(self, data: Any) -> int:
        with suppress(OSError):
            super().write(data)
        return memoryview(data).nbytes


def take_over() -> None:
    was_open = [_occupy(descriptor) for descriptor in (0, 1, 2)]
    # A Windows console takes text only through Python's own layer, which turns it into UTF-16.
    consoles = [sys.platform == "win32" and os.isatty(descriptor) for descriptor in (1, 2)]
    if sys.stdout is sys.__stdout__ and not consoles[0]:
        sys.stdout = _text(_Output(1, was_open[1]), sys.stdout, os.isatty(1))
    if sys.stderr is sys.__stderr__ and not consoles[1]:
        sys.stderr = _text(_Messages(2, was_open[2]), sys.stderr, True)


def drop_standard_output() -> None:
    """Send the rest to the null device, or Python would flush it on the way out and fail aloud."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _occupy(descriptor: int) -> bool:
    """Say whether a stream is open, and give a closed one the null device.

    The next file opened would otherwise take its number, and get what was meant for it.
    """
    try:
        os.fstat(descriptor)
    except OSError:
        os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
        return False
    return True


def _text(raw: _Output, original: Any, by_line: bool) -> io.TextIOWrapper:
    encoding = getattr(original, "encoding", "utf-8")  # cron's locale may be plain ASCII
    return io.TextIOWrapper(
        io.BufferedWriter(raw), encoding, "backslashreplace", line_buffering=by_line
    )
