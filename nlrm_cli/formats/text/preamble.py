"""Which of a table's lines are titles and comments, and how wide the rest is."""

import re
from collections import Counter
from functools import partial

from nlrm_cli.formats.text.cells import Kind, kind_of
from nlrm_cli.formats.text.signs import is_wordy, text_columns
from nlrm_cli.options.reading import ReadOptions

Row = tuple[int, list[str]]

_FOOTNOTE = re.compile(r"(sources?|notes?): ", re.I)
_FOOTNOTE_MARKS = ("*", "†", "‡")


def is_comment(cells: list[str], width: int, labelled: bool) -> bool:
    """Say whether a line is a comment or a footnote.

    `#N/A,1,2` and `#7,1,2` are rows, and so is `# of cases,1,2` where rows have labels.
    """
    first = cells[0].lstrip()  # lazy, since every row comes here
    others = filter(str.strip, cells)
    lead = next(others, "")
    if _FOOTNOTE.match(lead.lstrip()) and not any(kind_of(cell) is Kind.NUMBER for cell in others):
        return True
    if lead.startswith(_FOOTNOTE_MARKS) and width > 2 and not any(others):
        return True
    if not first.startswith("#"):
        return False
    if first.startswith("# ") and (not labelled or kind_of(first[2:]) is Kind.NUMBER):
        return True
    if len(cells) != width and (first.startswith("# ") or len(cells) < width):
        return kind_of(first) is Kind.TEXT
    numbers = any(kind_of(cell) is Kind.NUMBER for cell in cells[1:])
    return kind_of(first) is Kind.TEXT and (is_wordy(cells[1:]) or not numbers)


def without_preamble(rows: list[Row], options: ReadOptions) -> tuple[list[Row], list[Row]]:
    """Return the rows that are kept, and those that are skipped."""
    width = table_width(rows)
    last = [cells[:width] for _, cells in rows[-5:] if len(cells) >= width]
    leading = text_columns([""] * width, last)
    if not leading and last and width > 2 and all(cells[0].strip().isdigit() for cells in last):
        after_an_index = text_columns([""] * (width - 1), [cells[1:] for cells in last])
        leading = after_an_index and after_an_index + 1
    trailing = text_columns([""] * width, [cells[::-1] for cells in last])
    numbers = slice(max(leading, 1), width - trailing)
    comment = partial(is_comment, width=width, labelled=leading > 0)
    kept: list[Row] = []
    skipped: list[Row] = []
    for index, (number, cells) in enumerate(rows):
        if kept or index + 1 == len(rows):
            drop = comment(cells)
        else:
            next_number, following = rows[index + 1]
            header_follows = is_wordy(following[numbers] or following)
            if comment(cells):  # perhaps the header, as numpy.savetxt and QIIME write it
                cells = [cells[0].lstrip("# "), *cells[1:]]
                cells = cells[1:] if len(cells) > width and not cells[0] else cells
                whole = len(cells) == width > 1 and all(cell.strip() for cell in cells[1:])
                wanted = is_wordy(cells) if options.header is None else options.header
                drop = not (whole and wanted) or comment(following) or header_follows
            else:
                drop = _is_title(cells, width, header_follows, next_number > number + 1)
        (skipped if drop else kept).append((number, cells))
    return kept, skipped


def _is_title(cells: list[str], width: int, header_follows: bool, gap_follows: bool) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    if kind_of(filled[0]) is not Kind.TEXT:
        return False
    if len(filled) >= width and len(cells) <= width:
        return header_follows and (gap_follows or width == 1)
    if header_follows:
        return True
    only_first = len(filled) == 1 and bool(cells[0].strip())
    return (only_first and width > 2) or (gap_follows and len(filled) < width - 1)


def table_width(rows: list[Row]) -> int:
    """Return the usual length of a row of numbers, less the columns at its end that are always
    empty.
    """
    numeric = [cells for _, cells in rows if not is_wordy(cells[-5:]) and cells[0][:1] != "#"]
    usual = Counter(map(len, numeric or [cells for _, cells in rows[-2:]])).most_common(1)[0][0]
    longest = max(map(len, numeric), default=0)
    if longest > usual and any(is_wordy(cells) and len(cells) == longest for _, cells in rows[:5]):
        usual = longest  # as wide as the header: the other rows have lost their empty last cells
    alike = [cells for _, cells in rows if len(cells) == usual]
    filled = max(filled_span(cells)[1] for cells in alike)
    # A header without the trailing separator of its rows may still name columns that are empty.
    return max([filled] + [len(cells) for _, cells in rows[:1] if filled < len(cells) < usual])


def filled_span(cells: list[str]) -> tuple[int, int]:
    start = next(i for i, cell in enumerate(cells) if cell.strip())
    return start, len(cells) - next(i for i, cell in enumerate(reversed(cells)) if cell.strip())
