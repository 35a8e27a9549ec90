"""How a line is cut into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from nlrm_cli.errors import InputError
from nlrm_cli.formats.text.cells import Kind, Quoted, kind_of, parse_number
from nlrm_cli.formats.text.lines import Line
from nlrm_cli.options.reading import WHITESPACE

# A comma can be a decimal mark and a space can be in a label, so they come after the surer ones.
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)
_LINES_TO_JUDGE = 20
_MOST_LINES_IN_A_CELL = 100
_QUOTED_NUMBER = re.compile(r'"[-+]?[0-9][-+.0-9eE]*"')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=[ \t]|$)|([^ \t]+)')


def split(text: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        if marked := re.match(r"\s*#[ \t]+(?=\S)", text):  # the mark of a comment is no cell
            first, *others = split(text[marked.end() :], delimiter)
            return [f"# {first}", *others]
        return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(text)]
    if '"' not in text:
        return text.split(delimiter)
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))


def split_sample(lines: list[Line], delimiter: str) -> list[tuple[int, list[str]]]:
    """Split the lines. Where most end in a bare cell, a number in quotes is marked as text."""
    ending_in_quotes = sum(text.rstrip(delimiter).endswith('"') for _, text in lines[1:])
    cut = _split_marking_quoted if 2 * ending_in_quotes < len(lines) - 1 else split
    return [(number, cut(text, delimiter)) for number, text in lines]


def _split_marking_quoted(text: str, delimiter: str) -> list[str]:
    cells = split(text, delimiter)
    masked = _QUOTED_NUMBER.sub('"quoted"', text)
    if masked == text:
        return cells
    pairs = zip(cells, split(masked, delimiter), strict=True)
    return [cell if cell == mask else Quoted(cell) for cell, mask in pairs]


def find_delimiter(texts: list[str]) -> str:
    """Return the likeliest separator.

    One inside cells, as in `P1;P2`, loses to one that evens widths.
    """
    texts = [text.replace("\n", " ") for text in texts if text.strip()]
    texts = [text for text in texts if not text.startswith("#")] or texts
    likely = _ending_lines_in_numbers(texts[-_LINES_TO_JUDGE:])
    texts = texts[:_LINES_TO_JUDGE]
    rivals = [
        mark for mark in _DELIMITERS[:-1] if mark != likely and any(mark in text for text in texts)
    ]
    best = likely
    if rivals:
        best = max(
            [likely, *rivals],
            key=lambda mark: (_lines_alike(texts, mark) + (mark == "\t") / 2, mark == likely),
        )
    return WHITESPACE if best != "\t" and _leaves_numbers_joined(texts, best) else best


def _leaves_numbers_joined(texts: list[str], delimiter: str) -> bool:
    """Say whether it only cuts labels, as in `sp|P04637|P53 4 0 7`, and spaces part the numbers."""
    if delimiter == WHITESPACE or not texts:
        return False
    first, *body = (split(text, delimiter) for text in texts)
    ends = [cells[-1] for cells in body or [first]]
    if len(first) > 1 and not _ends_in_numbers(first[-1]):  # it cuts a header too
        header, last = (split(text, WHITESPACE) for text in (texts[0], texts[-1]))
        gain = _count_numbers(last) - _count_numbers(split(texts[-1], delimiter))
        if len(header) != len(last) or gain < 2:
            return False
    # Spaces also part the thousands of one number.
    several = any(all(parse_number(cell, decimal) is None for decimal in ".,") for cell in ends)
    joined = several and all(map(_ends_in_numbers, ends))
    return joined and _lines_alike(texts, WHITESPACE) >= len(body)


def _count_numbers(cells: list[str]) -> int:
    return sum(kind_of(cell) is Kind.NUMBER for cell in cells)


def _ends_in_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 2 and all(kind_of(word) is not Kind.TEXT for word in words[-2:])


def _lines_alike(texts: list[str], delimiter: str) -> int:
    """Return how many have the usual width, if numbers run down those. R's header is one short."""
    cut = [split(text, delimiter) for text in texts]
    width, count = Counter(map(len, cut)).most_common(1)[0]
    columns = islice(zip(*(cells for cells in cut if len(cells) == width), strict=True), 50)
    numeric = any(
        2 * sum(kind_of(cell) is Kind.NUMBER for cell in column) >= count for column in columns
    )
    if width < 2 or not numeric:
        return -1
    trimmed = sum(1 < len(cells) < width for cells in cut) if delimiter == "\t" else 0
    return count + max(trimmed, int(1 < len(cut[0]) == width - 1))


def _ending_lines_in_numbers(texts: list[str]) -> str:
    """Return the first delimiter that ends most lines in numbers, or else that cuts them."""
    cutting: list[str] = []
    for delimiter in _DELIMITERS:
        cut = [split(text, delimiter) for text in texts if delimiter in text.strip(" ")]
        cut = [cells for cells in cut if len(cells) > 1]
        numeric = sum(kind_of(_last_filled(cells)) is not Kind.TEXT for cells in cut)
        plausible = numeric and 2 * len(cut) >= len(texts) and 3 * numeric >= len(cut)
        if plausible and delimiter == "," and all("|" in text for text in texts):
            # Bars are common in labels, so they win only where they leave more numbers.
            return max(",", "|", key=lambda mark: _share_of_numbers(texts, mark))
        if plausible and (delimiter != WHITESPACE or not cutting):
            return delimiter
        if 2 * len(cut) > len(texts):
            cutting.append(delimiter)
    return cutting[0] if cutting else ","


def _share_of_numbers(texts: list[str], delimiter: str) -> float:
    cells = [cell for text in texts for cell in split(text, delimiter)[-10:]]
    return sum(kind_of(cell) is Kind.NUMBER for cell in cells) / len(cells)


def _last_filled(cells: list[str]) -> str:
    return next((cell for cell in reversed(cells) if cell.strip()), "")


def whole_records(name: str, batch: list[Line], rest: Iterator[Line]) -> list[Line]:
    """Join the lines that one quoted cell runs over, taking more from `rest` where needed."""
    if not any('"' in text for _, text in batch):
        return batch
    records = []
    lines = iter(batch)
    for number, text in lines:
        while _ends_inside_quotes(text):
            following = next(lines, None) or next(rest, None)
            if following is None or following[0] - number > _MOST_LINES_IN_A_CELL:
                raise InputError(f"{name}: line {number}: a quote is never closed; close it")
            text += "\n" + following[1]
        records.append((number, text))
    return records


def _ends_inside_quotes(text: str) -> bool:
    """Say whether a quoted cell is still open.

    A quote in mid-cell, as in 5" disk, opens nothing.
    """
    if text.count('"') % 2 == 0 or text.startswith("#"):
        return False
    before = text.replace('""', "").rpartition('"')[0]
    return before.count('"') % 2 == 0 and before.rstrip(" ")[-1:] in ("", *_DELIMITERS)
