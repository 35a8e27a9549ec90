"""A small table of nothing but text."""

import csv

from nlrm_cli.errors import InputError
from nlrm_cli.formats.opened import open_input, reading
from nlrm_cli.table.labels import Labels, counted


def read_words(path: str) -> Labels:
    with open_input(path) as opened, reading(path, "a table of labels"):
        content = opened.stream.read()
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        try:
            lines = content.decode(encoding).splitlines()
        except UnicodeError:
            lines = content.decode("cp1252").splitlines()
        numbered = [(number, line) for number, line in enumerate(lines, start=1) if line.strip()]
        delimiter = next(
            (mark for mark in "\t;," if all(mark in line for _, line in numbered[1:])), "\t"
        )
        rows = list(csv.reader((line for _, line in numbered), delimiter=delimiter))
    if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:  # R leaves the corner out of a header
        rows[0].insert(0, "")
    for (number, _), row in zip(numbered, rows, strict=True):
        if len(row) != len(rows[0]) or len(row) > 2:
            raise InputError(
                f"{path}: line {number} has {counted(len(row), 'cell')}; give each line a "
                "batch, or a sample and its batch"
            )
    if not rows:
        raise InputError(f"{path}: it is empty; check the step that produces it")
    return Labels(
        tuple(zip(*([cell.strip() for cell in row] for row in rows), strict=True)),
        ("",) * len(rows[0]),
    )
