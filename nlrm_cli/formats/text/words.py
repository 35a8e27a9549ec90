"""A small table of nothing but text."""

from nlrm_cli.errors import InputError
from nlrm_cli.formats.opened import open_input, reading
from nlrm_cli.formats.text.dialect import split, whole_records
from nlrm_cli.formats.text.lines import Lines
from nlrm_cli.table.labels import Labels, counted


def read_words(path: str) -> Labels:
    """Return the batches, after the samples' names where the file has those."""
    rows = _records(path)
    if not rows:
        raise InputError(f"{path}: it is empty; check the step that produces it")
    _, first = rows[0]
    last = rows[-1][1]
    if len(first) == len(last) - 1:  # R leaves the corner out of a header
        first.insert(0, "")
    for number, row in rows:
        if len(row) != len(last):
            raise InputError(
                f"{path}: line {number} has {counted(len(row), 'cell')} where the last has "
                f"{len(last)}; give each line a batch, or a sample and its batch"
            )
    columns = [column for column in zip(*(row for _, row in rows), strict=True) if any(column)]
    titled = [column for column in columns if column[0].lower() == "batch"]
    if len(titled) == 1:
        columns = [*[column for column in columns if column is not titled[0]][:1], *titled]
    if len(columns) > 2:
        raise InputError(
            f"{path}: it has {len(columns)} columns; give the one with the batches the title "
            "'batch', and put the samples' names first"
        )
    return Labels(tuple(columns), ("",) * len(columns))


def _records(path: str) -> list[tuple[int, list[str]]]:
    with open_input(path) as opened, reading(path, "a table of labels"):
        lines = Lines(opened, None)
        records = [line for line in whole_records(path, list(lines), lines) if line[1].strip()]
        marks = (mark for mark in "\t;," if all(mark in text for _, text in records[1:]))
        delimiter = next(marks, "\t")
        rows = [(n, [cell.strip() for cell in split(text, delimiter)]) for n, text in records]
    return [(number, cells) for number, cells in rows if any(cells)]
