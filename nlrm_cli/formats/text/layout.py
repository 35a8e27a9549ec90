"""Which of a table's first rows and columns are titles, header and labels.

Each decision rests on a whole row or column, so that one slip cannot change it. Where numbers
alone could be labels, strong signs decide, middling ones stop with a question, and weak ones warn.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

from nlrm_cli.errors import InputError
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.formats.text.cells import Kind, kind_of, parse_number
from nlrm_cli.labels import counted, first_few, shorten

Row = tuple[int, list[str]]

SAMPLE_ROWS = 200
_LABEL_TITLE = re.compile(
    r"(.*[ _.])?(id|index)|(?-i:.*[a-z]I[Dd])|unnamed: 0|#|no\.?|nr\.?|row|year|date|time|"
    r"wave(length|number).*|m/z|name|label|sample|gene|barcode",
    re.I,
)
# Fewer numbers than this fall into a sequence by chance.
_SHORTEST_SEQUENCE = 5


@dataclass
class Layout:
    first_line: int  # of the numbers
    width: int  # cells in a row, without empty ones at its end
    margin: int = 0  # empty columns at the left
    label_columns: int = 0
    last_label_columns: int = 0  # columns of text after the numbers
    header: list[str] | None = None  # from the margin on
    skipped_lines: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def is_label_title(title: str) -> bool:
    return _LABEL_TITLE.fullmatch(title.strip()) is not None


def is_comment(cells: list[str], width: int) -> bool:
    """`#N/A,1,2` and `#7,1,2` are rows of the table."""
    if not cells[0].lstrip().startswith("#"):
        return False
    if len(cells) < width:
        return kind_of(cells[0]) is Kind.TEXT
    numbers = any(kind_of(cell) is Kind.NUMBER for cell in cells[1:])
    return kind_of(cells[0]) is Kind.TEXT and (_is_wordy(cells[1:]) or not numbers)


def find_layout(name: str, rows: list[Row], options: ReadOptions) -> Layout:
    """`rows` are the first of the table, none of them blank."""
    rows, skipped = _without_preamble(rows, options)
    if not rows:
        raise InputError(f"{name}: it has no rows of numbers; check the file and --skip-lines")
    width = _width(rows)
    margin = min(_filled_span(cells)[0] for _, cells in rows)
    first, *body = (cells[margin:width] for _, cells in rows)
    layout = Layout(rows[0][0], width, margin, skipped_lines=skipped)
    body = [cells for cells in body if len(cells) == width - margin]
    named_rows = bool(body) and _is_wordy([cells[0] for cells in body])
    short = len(first) == width - margin - 1 and (options.header or named_rows or _is_wordy(first))
    if short and options.header is not False:  # R leaves out the corner cell
        first = ["", *first]
    elif len(first) != width - margin or any(cell.strip() for cell in rows[0][1][width:]):
        raise ragged(name, rows[0], width)
    labels, whole_first = _text_columns(first, body), first
    if labels < len(first) and options.row_labels is not False and options.label_columns != 0:
        layout.last_label_columns = _text_columns(first[::-1], [cells[::-1] for cells in body])
        numbers_end = len(first) - layout.last_label_columns
        first, body = first[:numbers_end], [cells[:numbers_end] for cells in body]
    header = options.header
    if header is None:
        header = bool(short) or _has_header(name, first, body, labels, layout)
    if options.label_columns is not None:
        labels = options.label_columns
    elif options.row_labels is not None:
        labels = max(labels, 1) if options.row_labels else 0
    elif not labels and _has_numeric_labels(name, first if header else None, body, layout):
        labels = 1 + _text_columns(first[1:], [cells[1:] for cells in body])
    if labels >= len(first):
        raise InputError(
            f"{name}: line {rows[-1][0]} has no column of numbers; check that this is a table, "
            "and give --delimiter if its cells are not told apart"
        )
    layout.label_columns = labels
    if header:
        layout.header, layout.first_line = whole_first, rows[0][0] + 1
    return layout


def ragged(name: str, row: Row, width: int) -> InputError:
    return InputError(
        f"{name}: line {row[0]} has {counted(len(row[1]), 'cell')} where the table has {width}; "
        "correct that line, or check --delimiter and --skip-lines"
    )


def _without_preamble(rows: list[Row], options: ReadOptions) -> tuple[list[Row], list[int]]:
    width = _width(rows)
    kept: list[Row] = []
    skipped = []
    for index, (number, cells) in enumerate(rows):
        following = rows[index + 1][1] if index + 1 < len(rows) else None
        if kept or following is None:
            drop = is_comment(cells, width)
        elif is_comment(cells, width):
            header = [cells[0].lstrip("# "), *cells[1:]]  # as numpy.savetxt and QIIME write it
            header = header[1:] if len(header) > width and not header[0] else header
            drop = len(header) != width or options.header is False or width == 1
            drop = drop or is_comment(following, width) or _is_wordy(following[1:])
            drop = drop or not all(cell.strip() for cell in header[1:])
            cells = cells if drop else header
        else:
            drop = _is_title(cells, following, width, rows[index + 1][0] > number + 1)
        if drop:
            skipped.append(number)
        else:
            kept.append((number, cells))
    return kept, skipped


def _is_title(cells: list[str], following: list[str], width: int, gap_follows: bool) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    if kind_of(filled[0]) is not Kind.TEXT:
        return False
    header_follows = _is_wordy(following[1:] or following)
    if len(filled) >= width and len(cells) <= width:
        return header_follows and (gap_follows or width == 1)
    if header_follows:
        return True
    only_first = len(filled) == 1 and bool(cells[0].strip())
    return (only_first and width > 2) or (gap_follows and len(filled) < width - 1)


def _width(rows: list[Row]) -> int:
    """The usual length of a row of numbers, less the columns at its end that are always empty."""
    numeric = [cells for _, cells in rows if not _is_wordy(cells[-5:]) and cells[0][:1] != "#"]
    usual = Counter(map(len, numeric or [cells for _, cells in rows[-2:]])).most_common(1)[0][0]
    alike = [cells for _, cells in rows if len(cells) == usual]
    filled = max(_filled_span(cells)[1] for cells in alike)
    # A header without the trailing separator of its rows may still name columns that are empty.
    return max([filled] + [len(cells) for _, cells in rows[:1] if filled < len(cells) < usual])


def _filled_span(cells: list[str]) -> tuple[int, int]:
    start = next(i for i, cell in enumerate(cells) if cell.strip())
    return start, len(cells) - next(i for i, cell in enumerate(reversed(cells)) if cell.strip())


def _is_wordy(cells: list[str]) -> bool:
    kinds = Counter(map(kind_of, cells[:100]))
    return kinds[Kind.TEXT] > kinds[Kind.NUMBER] + kinds[Kind.SLIP]


def _text_columns(first: list[str], body: list[list[str]]) -> int:
    for index, top in enumerate(first):
        column = [cells[index] for cells in body]
        lone = sum(kind_of(cell) is Kind.TEXT for cell in column) == 1
        if not _is_wordy(column) or (lone and kind_of(top) is Kind.NUMBER):
            return index
    return len(first)


def _has_header(
    name: str, first: list[str], body: list[list[str]], labels: int, layout: Layout
) -> bool:
    names = first[labels:]
    if _is_wordy(names):
        # One word among holes, or above a lone column, may be a slip in the first row.
        words = [cell for cell in names if kind_of(cell) is Kind.TEXT]
        return len(words) > 1 or not re.match(r"\s*[\d.]", words[0])
    if not body:
        return False
    empty_corner = not first[0].strip()
    if labels and (empty_corner or is_label_title(first[0])):
        return True
    cornered = bool(labels) or empty_corner or kind_of(first[0]) is Kind.TEXT
    start = max(labels, int(cornered))
    numbers = first[start:]
    if all(_order(cells[start:]) >= _order(numbers) for cells in body[:10]):
        return empty_corner and not labels and _is_index(cells[0] for cells in body)
    if cornered and not labels:
        if is_label_title(first[0]) or (empty_corner and _is_index(c[0] for c in body)):
            return True
        if not empty_corner:
            return False  # the text is reported where it stands, with --header as a way out
    shown = first_few([shorten(cell, 12) for cell in numbers], 3)
    question = f"line {layout.first_line} ({shown}) could be a header or data"
    advice = "say which with --header or --no-header"
    strong = _order(numbers) == 2 and (len(numbers) >= _SHORTEST_SEQUENCE or _are_years(numbers))
    if strong or len(numbers) >= 2 * _SHORTEST_SEQUENCE or empty_corner:
        raise InputError(f"{name}: {question}; {advice}")
    if _order(numbers) == 2 and len(numbers) > 2:
        layout.warnings.append(f"{question}, and was read as data; {advice}")
    return False


def _has_numeric_labels(
    name: str, header: list[str] | None, body: list[list[str]], layout: Layout
) -> bool:
    if not body or len(body[0]) < 2:
        return False
    column = [cells[0].strip() for cells in body]
    if header is not None and not header[0].strip():
        return True
    if header is not None and is_label_title(header[0]):
        return True
    padded = sum(bool(re.fullmatch(r"0\d+", cell)) for cell in column)
    if padded > 1 and not any(re.fullmatch(r"0\d+", cells[-1].strip()) for cells in body):
        return True
    order = _order(column)
    if len(column) < _SHORTEST_SEQUENCE or _order([cells[-1] for cells in body]) >= order:
        return False
    question = f"the first column ({first_few(column, 3)}) could be labels or data"
    advice = "say which with --row-labels or --no-row-labels"
    if order == 2 and (header is not None or _is_index(column)):
        raise InputError(f"{name}: {question}; {advice}")
    if order == 2 or len(column) >= 2 * _SHORTEST_SEQUENCE:
        layout.warnings.append(f"{question}, and was read as data; {advice}")
    return False


def _values(cells: list[str]) -> list[float]:
    numbers = (parse_number(cell, "," if "," in cell else ".") for cell in cells[:100])
    return [float("nan") if number is None else number for number in numbers]


def _order(cells: list[str]) -> int:
    """2 for evenly spaced numbers, 1 for ones that only rise or only fall, 0 for any others."""
    steps = [after - before for before, after in pairwise(_values(cells))]
    if not steps or not (all(step > 0 for step in steps) or all(step < 0 for step in steps)):
        return 0
    return 2 if max(steps) - min(steps) <= 1e-6 * abs(steps[0]) else 1


def _is_index(cells: Iterable[str]) -> bool:
    values = _values(list(cells))
    return len(values) > 1 and values[0] in (0, 1) and all(b == a + 1 for a, b in pairwise(values))


def _are_years(cells: list[str]) -> bool:
    return len(cells) > 1 and all(re.fullmatch(r"(19|20)\d\d", cell.strip()) for cell in cells)
