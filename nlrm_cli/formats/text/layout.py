"""Whether a table's first row is a header, and which of its columns are labels.

Each decision rests on a whole row or column, so that one slip cannot change it. Where numbers
alone could be labels, strong signs decide, middling ones stop with a question, and weak ones warn.
"""

import re
from dataclasses import dataclass, field

from nlrm_cli.errors import InputError
from nlrm_cli.formats.text import signs
from nlrm_cli.formats.text.cells import Kind, Quoted, kind_of
from nlrm_cli.formats.text.preamble import Row, filled_span, table_width, without_preamble
from nlrm_cli.formats.text.signs import EVENLY_SPACED, is_index, is_wordy, order, text_columns
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table.labels import counted, first_few, shorten

SAMPLE_ROWS = 200
# Fewer numbers than this fall into a sequence by chance.
_SHORTEST_SEQUENCE = 5
_FEATURE_COUNTS = [
    "Chr",
    "Start",
    "End",
    "Strand",
    "Length",
]  # what that program writes after the id
_MOST_BEFORE_A_SPECTRUM = 8
_UNIT = re.compile(
    r"[(\[].*[)\]]|.{0,8}%|(deg ?|°)[CF]?|.{1,8}/.{1,8}|.{1,8}[ .·]\w{1,3}\^?-[123]"
    r"|[µμunpmk]?(g|m|s|L|l|M|mol|V|A|Pa|Bq)|pp[mbt]v?|K|a\.?u\.?|counts?|cps|units?"
)
_BED_FILE = re.compile(r"\.bed(graph)?(\.gz)?$", re.I)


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


def find_layout(name: str, rows: list[Row], options: ReadOptions) -> Layout:
    """Work out a table's layout from its first rows, none of which is blank."""
    rows, skipped = without_preamble(rows, options)
    if not rows:
        raise InputError(f"{name}: it has no rows of numbers; check the file and --skip-lines")
    units = (
        rows.pop(1)[0]
        if len(rows) > 2 and options.header is not False and _are_units(rows)
        else None
    )
    width = table_width(rows)
    margin = min(filled_span(cells)[0] for _, cells in rows)
    layout = Layout(rows[0][0], width, margin, skipped_lines=[number for number, _ in skipped])
    body = [cells[margin:width] for _, cells in rows[1:] if len(cells) >= width]
    first, short = _first_row(name, rows, body, layout, options)
    whole_first = first
    labels = text_columns(first, body)
    if labels < len(first) and options.row_labels is not False and options.label_columns is None:
        layout.last_label_columns = text_columns(first[::-1], [cells[::-1] for cells in body])
        numbers_end = len(first) - layout.last_label_columns
        first = first[:numbers_end]
        body = [cells[:numbers_end] for cells in body]
    header = options.header
    # A map's export has coordinates before each spectrum. Rows of data have numbers above them.
    places = (
        _before_a_spectrum(first)
        if body and (header or not all(order(cells) for cells in body[:10]))
        else 0
    )
    if header is None:
        header = short or bool(places) or _has_header(name, first, body, labels, layout)
    if options.label_columns is not None:
        labels = options.label_columns
    elif header and first[1:6] == _FEATURE_COUNTS and options.row_labels is not False:
        labels = 6
    elif options.row_labels is False:
        labels = 0
    elif header and places:
        labels = places
    elif _BED_FILE.search(name) and (fields := _bed_fields(body)) < len(first):
        labels = fields
    else:
        if not labels and (
            options.row_labels or _has_numeric_labels(name, first if header else None, body, layout)
        ):
            labels = 1
        labels = _with_further_labels(first if header else [""] * len(first), body, labels)
    if labels >= len(first):
        raise InputError(
            f"{name}: line {rows[-1][0]} has no column of numbers; check that this is a table, "
            "and give --delimiter if its cells are not told apart"
        )
    layout.label_columns = labels
    if header:
        layout.header = whole_first
        layout.first_line = rows[0][0] + 1
    if units:
        layout.first_line = units + 1
        layout.skipped_lines.append(units)
        layout.warnings.append(f"line {units} was taken for the columns' units, and skipped")
    layout.warnings += _doubts(layout, rows, skipped)
    return layout


def _are_units(rows: list[Row]) -> bool:
    """Say whether the second row stands between a header and numbers, and is mostly units."""
    header, cells, below = (row[1] for row in rows[:3])
    above_numbers = [
        cell.strip()
        for cell, under in zip(cells, below, strict=False)
        if kind_of(under) is Kind.NUMBER and cell.strip()
    ]
    words = [cell for cell in above_numbers if kind_of(cell) is not Kind.MISSING]
    units = sum(bool(_UNIT.fullmatch(cell)) and kind_of(cell) is Kind.TEXT for cell in words)
    return (
        is_wordy(header[-5:])
        and Kind.NUMBER not in map(kind_of, words)
        and 2 * units > max(len(words), len(header) / 4)
    )


def _before_a_spectrum(first: list[str]) -> int:
    """Count the cells, empty or titled, before a long run of channels that are in order."""
    lead = next((k for k, cell in enumerate(first) if kind_of(cell) is Kind.NUMBER), 0)
    channels = first[lead:]
    is_spectrum = (
        len(channels) >= 2 * _SHORTEST_SEQUENCE
        and set(map(kind_of, channels)) == {Kind.NUMBER}
        and order(channels)
    )
    return lead if is_spectrum and 1 < lead <= _MOST_BEFORE_A_SPECTRUM else 0


def ragged(name: str, row: Row, width: int) -> InputError:
    return InputError(
        f"{name}: line {row[0]} has {counted(len(row[1]), 'cell')} where the table has {width}; "
        "correct that line, or check --delimiter, --header and --skip-lines"
    )


def _first_row(
    name: str, rows: list[Row], body: list[list[str]], layout: Layout, options: ReadOptions
) -> tuple[list[str], bool]:
    """Return the first row at full width, and whether it lacked the corner that R leaves out."""
    row = rows[0]
    width = layout.width - layout.margin
    first = row[1][layout.margin : layout.width]
    column = [cells[0] for cells in body]
    labelled = is_wordy(column) or (is_wordy(first) and is_index(column))
    may_be_data = {kind_of(cell) for cell in first[1:]} - {Kind.MISSING} == {Kind.NUMBER}
    may_be_data &= not options.header and is_wordy(first[:1]) == is_wordy(column)
    is_header = labelled if options.header is None else options.header
    others_are_trimmed = len(body) < len(rows) - 1
    if len(first) == width - 1 and is_header and not (may_be_data and others_are_trimmed):
        if may_be_data:
            layout.warnings.append(
                f"line {row[0]} is one cell short, and was read as a header; say whether it is "
                "one with --header or --no-header"
            )
        return ["", *first], True
    if may_be_data and len(first) < width:
        return first + [""] * (width - len(first)), False
    if len(first) != width or any(cell.strip() for cell in row[1][layout.width :]):
        raise ragged(name, row, layout.width)
    return first, False


def _has_header(
    name: str, first: list[str], body: list[list[str]], labels: int, layout: Layout
) -> bool:
    names = first[labels:]
    if is_wordy(names):
        # One word among holes, or above a lone column, may be a slip in the first row.
        words = [cell for cell in names if kind_of(cell) is Kind.TEXT]
        return len(words) > 1 or isinstance(words[0], Quoted) or not re.match(r"\s*[\d.]", words[0])
    if not body:
        return False
    empty_corner = not first[0].strip()
    titled = signs.is_label_title(first[0])
    column = [cells[0] for cells in body]
    if empty_corner and (labels or is_index(column)):
        return True
    start = max(labels, int(empty_corner or kind_of(first[0]) is Kind.TEXT))
    numbers = first[start:]
    below = [cells[start:] for cells in body]
    ordering = order(numbers)
    ordered = any(order(cells) < ordering for cells in below[:10])
    if titled and ordered:
        return True
    if start and not labels and not empty_corner:
        return False  # the text is reported where it stands, with --header as a way out
    shown = first_few([shorten(cell, 12) for cell in numbers], 3)
    question = f"line {layout.first_line} ({shown}) could be a header or data"
    advice = "say which with --header or --no-header"
    even = ordering == EVENLY_SPACED
    if (
        (titled and labels)
        or (empty_corner and signs.are_distinct(numbers) and signs.are_distinct(column))
        or (signs.are_years(numbers) and not signs.are_years(below[-1]))
        or (ordered and len(numbers) >= _SHORTEST_SEQUENCE * (1 if even else 2))
    ):
        raise InputError(f"{name}: {question}; {advice}")
    apart = signs.are_distinct(numbers) and signs.stands_apart(numbers, below)
    if apart or (ordered and len(numbers) > (2 if even else 3)):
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
    if header is not None and signs.is_titled_as_labels(header[0], column):
        return True
    padded = sum(bool(re.fullmatch(r"0\d+", cell)) for cell in column)
    if padded > 1 and not any(re.fullmatch(r"0\d+", cells[-1].strip()) for cells in body):
        return True
    ordering = order(column)
    if len(column) < _SHORTEST_SEQUENCE or order([cells[-1] for cells in body]) >= ordering:
        return False
    question = f"the first column ({first_few(column, 3)}) could be labels or data"
    advice = "say which with --row-labels or --no-row-labels"
    if ordering == EVENLY_SPACED and (header is not None or is_index(column)):
        raise InputError(f"{name}: {question}; {advice}")
    if ordering == EVENLY_SPACED or len(column) >= 2 * _SHORTEST_SEQUENCE:
        layout.warnings.append(f"{question}, and was read as data; {advice}")
    return False


def _bed_fields(body: list[list[str]]) -> int:
    """Count a BED file's labels: chromosome, start, end, and perhaps name, score and strand."""
    columns = enumerate(zip(*(cells[:6] for cells in body), strict=True), start=1)
    kinds = ((k, set(map(kind_of, column)) - {Kind.MISSING}) for k, column in columns)
    return max([3, *(k for k, present in kinds if present and Kind.NUMBER not in present)])


def _with_further_labels(titles: list[str], body: list[list[str]], labels: int) -> int:
    """Return the number of label columns, with any that follow the first ones.

    Those are text, or numbers titled like `Entrez_Gene_Id`, or left untitled like the levels of a
    pandas index.
    """
    while body and 0 < labels < len(titles) - 1:
        column = [[cells[labels]] for cells in body]
        titled = signs.is_titled_as_labels(titles[labels], [cell for (cell,) in column])
        titled = titled or (not "".join(titles[: labels + 1]) and all(titles[labels + 1 :]))
        if not titled and not text_columns(titles[labels : labels + 1], column):
            break
        labels += 1
    return labels


def _doubts(layout: Layout, rows: list[Row], skipped: list[Row]) -> list[str]:
    if not layout.label_columns:
        return []
    if layout.header is None:
        return [
            f"line {number} was skipped as a title; write NA in its cells to keep it as a row"
            for number, cells in skipped
            if len(cells) >= layout.width and number == layout.first_line - 1
        ]
    unnamed = [
        not cells[layout.margin].strip() for _, cells in rows[1:] if len(cells) > layout.margin
    ]
    if len(unnamed) > 2 and unnamed[0] and not any(unnamed[1:]):
        return [
            f"line {rows[1][0]} has no label and was read as data; if it belongs to the header, "
            "join the two lines or use --skip-lines"
        ]
    return []
