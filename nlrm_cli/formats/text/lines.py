"""From bytes to numbered lines, whatever the encoding and the line endings."""

import codecs
import io
import re
from collections import deque
from collections.abc import Iterator

from nlrm_cli.errors import InputError
from nlrm_cli.formats.limits import LONGEST_LINE
from nlrm_cli.formats.opened import Opened
from nlrm_cli.host.machine import format_size

Line = tuple[int, str]

_CHARACTERS_PER_BATCH = 2**20
_BYTE_ORDER_MARKS = (  # UTF-32's begin with UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
FALLBACK_ENCODING = "cp1252"


def is_text(head: bytes) -> bool:
    if _wide_encoding(head):
        return True
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", head))
    return b"\x00" not in head and controls <= 2 + len(head) // 50


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for high, low, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        zeros = head[high::2].count(0), head[low::2].count(0)
        if zeros[0] > 0.3 * len(head) and zeros[1] < 0.02 * len(head):
            text = head.decode(encoding, "replace")
            return encoding if "".join(text.split()).isprintable() else None
    return None


class Lines:
    """An iterator of (line number, text), which can also give the rest in batches."""

    def __init__(self, opened: Opened, encoding: str | None) -> None:
        self.name = opened.name
        self.encoding = encoding or _wide_encoding(opened.head) or "utf-8"
        self.unended: int | None = None  # the last line, if no line break follows it
        self.guessed_at: int | None = None  # the first line that was not UTF-8
        self._may_guess = encoding is None and self.encoding == "utf-8"
        errors = "surrogateescape" if self._may_guess else "strict"
        self._text = io.TextIOWrapper(opened.stream, self.encoding, errors)
        self._batches = self._read()
        self._waiting: deque[Line] = deque()

    def __iter__(self) -> Iterator[Line]:
        return self

    def __next__(self) -> Line:
        while not self._waiting:
            self._waiting.extend(next(self._batches))
        return self._waiting.popleft()

    def batches(self) -> Iterator[list[Line]]:
        """Yield the remaining lines in batches. A caller may take single lines in between."""
        while True:
            batch = list(self._waiting) or next(self._batches, [])
            if not batch:
                return
            self._waiting.clear()
            yield batch

    def _read(self) -> Iterator[list[Line]]:
        number = 1
        rest = ""
        while chunk := self._decode(max(_CHARACTERS_PER_BATCH, len(rest)), number):
            if number == 1 and not rest:
                chunk = chunk.lstrip("\ufeff")
            *whole, rest = (rest + chunk).split("\n")
            if len(rest) >= LONGEST_LINE:
                raise InputError(
                    f"{self.name}: line {number + len(whole)} is over the limit of "
                    f"{format_size(LONGEST_LINE)}; if it is a table, save it as NPY or HDF5"
                )
            if whole:
                yield self._numbered(whole, number)
                number += len(whole)
        if rest := rest.rstrip("\x1a"):  # the end-of-file mark of DOS
            self.unended = number
            yield self._numbered([rest], number)

    def _decode(self, count: int, number: int) -> str:
        try:
            return self._text.read(count)
        except UnicodeError:
            raise InputError(
                f"{self.name}: from line {number} on, it is not valid {self.encoding}; "
                "name the right one with --encoding"
            ) from None

    def _numbered(self, texts: list[str], first: int) -> list[Line]:
        lines = list(enumerate(texts, start=first))
        if self._may_guess and not all(map(str.isascii, texts)):
            for index, (number, text) in enumerate(lines):
                if _UNDECODED.search(text):
                    self.guessed_at = self.guessed_at or number
                    raw = text.encode("utf-8", "surrogateescape")
                    lines[index] = number, raw.decode(FALLBACK_ENCODING, "replace")
        return lines
