"""Delimited text tables, GCT included."""

import re
from dataclasses import replace

from nlrm_cli.errors import InputError
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.text.body import Body
from nlrm_cli.formats.text.cells import with_holes
from nlrm_cli.formats.text.dialect import find_delimiter, split_sample, whole_records
from nlrm_cli.formats.text.layout import SAMPLE_ROWS, find_layout, ragged
from nlrm_cli.formats.text.lines import FALLBACK_ENCODING, Line, Lines
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table

# A wide table is judged on fewer lines, or the judging would take longer than the reading.
_SAMPLE_CHARACTERS = 200_000
_LEAST_SAMPLE_ROWS = 12


def read_text(opened: Opened, options: ReadOptions) -> Table:
    name = opened.name
    lines = Lines(opened, options.encoding)
    for _ in range(options.skip_lines):
        next(lines, None)
    sample = _sample(name, lines)
    declared = None
    annotation_rows = 0
    format = "text"
    if sample and (marked := re.fullmatch(r'"?sep=(.)"?', sample[0][1])):  # Excel's own hint
        options = replace(options, delimiter=options.delimiter or marked[1])
        sample = sample[1:]
    if len(sample) > 2 and re.fullmatch(r"#1\.[23][\s,;]*", sample[0][1]):
        m, n, *annotations = map(int, re.findall(r"\d+", sample[1][1]))
        label_columns, annotation_rows = annotations or (1, 0)
        declared = (m, n)
        format = "gct"
        options = replace(options, header=True, row_labels=None, label_columns=label_columns + 1)
        sample = [sample[2], *sample[3 + annotation_rows :]]
    delimiter = options.separator or find_delimiter([text for _, text in sample])
    rows = [(n, with_holes(cells, options.marks)) for n, cells in split_sample(sample, delimiter)]
    rows = [row for row in rows if any(cell.strip() for cell in row[1])]
    if not rows and options.skip_lines:
        raise InputError(f"{name}: it has no rows left; lower --skip-lines")
    if not rows:
        raise InputError(
            f"{name}: it is empty but for blank lines; check the step that produces it"
        )
    layout = find_layout(name, rows, options)
    body = Body(name, layout, options.decimal, delimiter, options)
    # Joined with the next batch, so that the decimal mark is judged on more than the sample.
    waiting = [line for line in sample if line[0] >= layout.first_line]
    for batch in lines.batches():
        body.add_lines(waiting + whole_records(name, batch, lines))
        waiting = []
    body.add_lines(waiting)
    if body.short_rows and body.short_rows[-1][0] == lines.unended:
        raise ragged(name, body.short_rows[-1], layout.width)  # the file was cut short, not trimmed
    table = body.finish()
    if declared and table.shape != declared:
        raise InputError(
            f"{name}: line 2 declares {declared[0]} x {declared[1]}, and the table is "
            f"{table.shape[0]} x {table.shape[1]}; if it is truncated, copy or save it again"
        )
    return _with_notes(replace(table, format=format), lines, delimiter)


def _sample(name: str, lines: Lines) -> list[Line]:
    sample: list[Line] = []
    characters = rows = 0
    for line in lines:
        if line[1].strip():
            sample += whole_records(name, [line], lines)
            characters += len(line[1])
            rows += not line[1].startswith("#")
        enough = rows >= _LEAST_SAMPLE_ROWS and characters >= _SAMPLE_CHARACTERS
        if enough or rows >= SAMPLE_ROWS or len(sample) >= 100 * SAMPLE_ROWS:
            break
    return sample


def _with_notes(table: Table, lines: Lines, delimiter: str) -> Table:
    encoding = lines.encoding
    warnings = table.warnings
    if lines.guessed_at:
        encoding = FALLBACK_ENCODING
        warnings += (
            f"line {lines.guessed_at} is not UTF-8 and was read as Windows-1252; if labels look "
            "wrong, name the code page with --encoding",
        )
    assumed = table.assumed | {"delimiter": delimiter, "encoding": encoding}
    return replace(table, assumed=assumed, warnings=warnings)
