"""Signs that a row or column of cells holds names and not measurements."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

from nlrm_cli.formats.text.cells import Kind, kind_of, parse_number

_ID_TITLE = re.compile(r"(.*[ _.])?id|(?-i:.*[a-z]I[Dd])|unnamed: 0|#|id_ref", re.I)
# These could also head a column of measurements, or of word counts.
_LABEL_TITLE = re.compile(
    r"index|no\.?|nr\.?|row|year|date|time|wave(length|number).*|m/z|name|label|sample|gene|barcode"
    r"|otu|asv|taxon|station",
    re.I,
)
UNORDERED, ORDERED, EVENLY_SPACED = range(3)


def is_label_title(title: str) -> bool:
    return any(pattern.fullmatch(title.strip()) for pattern in (_ID_TITLE, _LABEL_TITLE))


def is_titled_as_labels(title: str, cells: list[str]) -> bool:
    """Say whether a column of numbers is labels. A `time` that goes up and down was measured."""
    if _ID_TITLE.fullmatch(title.strip()):
        return True
    numbered = are_years(cells) or (_are_whole(cells) and are_distinct(cells))
    return is_label_title(title) and (order(cells) > UNORDERED or numbered)


def is_wordy(cells: list[str]) -> bool:
    kinds = Counter(map(kind_of, cells[:100]))
    return kinds[Kind.TEXT] > kinds[Kind.NUMBER] + kinds[Kind.SLIP]


def text_columns(first: list[str], body: list[list[str]]) -> int:
    """Return how many leading columns are text.

    Numbers among one or two words, like `ND`, are not.
    """
    for index, top in enumerate(first):
        column = [cells[index] for cells in body]
        words = [cell for cell in column if kind_of(cell) is Kind.TEXT]
        lone = len(words) == 1 and kind_of(top) is Kind.NUMBER
        censored = len(set(words)) < min(len(words), 3)
        censored = censored and any(kind_of(cell) is Kind.NUMBER for cell in column)
        if not is_wordy(column) or lone or censored:
            return index
    return len(first)


def order(cells: list[str]) -> int:
    """Return UNORDERED, or for numbers that only rise or only fall, ORDERED or EVENLY_SPACED."""
    steps = [after - before for before, after in pairwise(_values(cells))]
    if not steps or not (all(step > 0 for step in steps) or all(step < 0 for step in steps)):
        return UNORDERED
    return EVENLY_SPACED if max(steps) - min(steps) <= 1e-6 * abs(steps[0]) else ORDERED


def is_index(cells: Iterable[str]) -> bool:
    values = _values(list(cells))
    return len(values) > 1 and values[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(values))


def _are_whole(cells: list[str]) -> bool:
    return all(math.isnan(value) or value.is_integer() for value in _values(cells))


def are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and all(
        kind_of(cell) is Kind.NUMBER for cell in cells[:100]
    )


def are_years(cells: list[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch(r"(19|20)\d\d", cell.strip()) for cell in cells)


def stands_apart(cells: list[str], others: list[list[str]]) -> bool:
    """Say whether its numbers are mostly several times the largest of the rows below."""
    largest = max((x for row in others for x in _values(row) if not math.isnan(x)), default=0)
    return len(others) > 2 and 2 * sum(x > 3 * largest for x in _values(cells)) > len(cells[:100])


def _values(cells: list[str]) -> list[float]:
    numbers = (parse_number(cell, "," if "," in cell else ".") for cell in cells[:100])
    return [math.nan if number is None else number for number in numbers]
