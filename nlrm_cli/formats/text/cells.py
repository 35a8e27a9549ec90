"""What one cell holds, and the ways that people write numbers."""

import math
import re
from collections.abc import Iterable
from enum import Enum, auto

_MISSING = {"", "na", "n/a", "n.a.", "nan", "-nan", "#n/a", "#na", "<na>", "null", "none", "?"}
_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.I | re.A)
# Thousands, in threes or in the twos of India, set off by the mark that is not the decimal one.
_GROUPED = {
    decimal: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(([{mark}' ’\xa0\u202f])(\d\d\2)*\d{{3}})+(\{decimal}\d*)?", re.A
    )
    for decimal, mark in ((".", ","), (",", "."))
}
_DATE = re.compile(r"\d{1,2}\.\d{1,2}\.(\d\d|\d{4})|\d{4}\.\d\d\.\d\d")
_DRESSED = re.compile(
    r"[-+$€£¥(<>~≤≥ ]*[\d.,' \xa0]*\d[\d.,' \xa0]*[-%‰$€£¥)*]?|#[A-Z/0]+[!?]|[-–—.]"
)


class Kind(Enum):
    MISSING = auto()
    NUMBER = auto()
    SLIP = auto()  # meant as a number, like `12%` or `1..5`, and so no evidence of a label
    TEXT = auto()


class Quoted(str):
    """A number in quotes where the data has none, as R and nlrm write numeric labels."""


class Hole(str):
    """A cell that holds one of the user's own marks for a missing entry."""


def with_holes(cells: list[str], marks: frozenset[str]) -> list[str]:
    return [Hole(cell) if cell.strip() in marks else cell for cell in cells] if marks else cells


def kind_of(cell: str) -> Kind:
    if isinstance(cell, Quoted | Hole):
        return Kind.TEXT if isinstance(cell, Quoted) else Kind.MISSING
    cell = cell.strip()
    if cell.lower() in _MISSING:
        return Kind.MISSING
    if parse_number(cell, ".") is not None or parse_number(cell, ",") is not None:
        return Kind.NUMBER
    return Kind.SLIP if _DRESSED.fullmatch(cell) and not _DATE.fullmatch(cell) else Kind.TEXT


def parse_number(cell: str, decimal: str) -> float | None:
    """Return NaN for a missing entry, and None for a cell that is no number with this mark."""
    cell = cell.strip().replace("\u2212", "-")
    if cell.lower() in _MISSING:
        return math.nan
    if cell.lower() in ("false", "true"):
        return float(cell.lower() == "true")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-+\d{decimal}]", "", cell)
    elif decimal == "," and "." in cell:
        return None
    cell = cell.replace(decimal, ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def find_decimal(cells: Iterable[str], delimiter: str | None) -> tuple[str | None, str | None]:
    """Return the decimal mark and None once a cell settles it, or None and a cell with two
    readings.
    """
    doubtful: list[str] = []
    bare_integers = False
    for cell in cells:
        if "." not in cell and "," not in cell:
            bare_integers = bare_integers or cell.strip().isdigit()
            continue
        marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0], None
        if marks:
            doubtful.append(cell.strip())
    if not doubtful:
        return None, None
    if with_comma := [cell for cell in doubtful if "," in cell]:
        return None, with_comma[0]
    # 1.234 is a decimal, unless semicolons, or whole numbers around it, speak for thousands.
    suspect = delimiter == ";" or (delimiter != "," and len(doubtful) > 2 and bare_integers)
    return (None, doubtful[0]) if suspect else (".", None)
