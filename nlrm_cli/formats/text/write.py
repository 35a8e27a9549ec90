"""Write numbers as CSV, with digits enough to read back exactly and labels that stay text."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import IO

from nlrm_cli.formats.rows import Rows
from nlrm_cli.formats.text.guard import guard
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table.labels import Labels


def csv_lines(
    blocks: Iterable[Array],
    row_labels: Labels | None,
    column_labels: Labels | None,
    separator: str = ",",
) -> Iterator[str]:
    """Yield the lines for runs of rows. There is a header only where the columns have labels."""
    fields = row_labels.fields if row_labels else ()
    if column_labels:
        yield (
            separator.join(map(_cell, [*(row_labels.titles if row_labels else ()), *column_labels]))
            + "\n"
        )
    index = 0
    for block in blocks:
        for row in block:
            labels = [_cell(field[index]) for field in fields]
            yield separator.join([*labels, *map(repr, row.tolist())]) + "\n"
            index += 1


def stream_text(separator: str, stream: IO[bytes], rows: Rows) -> None:
    stream.writelines(
        map(str.encode, csv_lines(rows.blocks, rows.row_labels, rows.column_labels, separator))
    )


def write_text(separator: str, path: Path, rows: Rows) -> None:
    with path.open("wb") as stream:
        stream_text(separator, stream, rows)


def record_lines(table: Array) -> Iterator[str]:
    """Yield the lines of CSV for a record array."""
    titles = table.dtype.names or ()
    columns = [
        map(cache(_cell) if table.dtype[title].kind == "U" else repr, table[title].tolist())
        for title in titles
    ]
    yield ",".join(titles) + "\n"
    yield from (",".join(cells) + "\n" for cells in zip(*columns, strict=True))


def write_records(path: Path, table: Array) -> None:
    with path.open("wb") as stream:
        stream.writelines(map(str.encode, record_lines(table)))


def records_csv(records: list[dict[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(records[0])
    for record in records:
        writer.writerow(guard(cell) if isinstance(cell, str) else cell for cell in record.values())
    return text.getvalue()


def _cell(label: str) -> str:
    """Return a label as a cell.

    Quotes keep a number a label, and stop a spreadsheet from cutting it.
    """
    text = guard(label)
    return (
        '"' + text.replace('"', '""') + '"'
        if re.search(r'[,;\t"\r\n]|^ | $|^[0-9][.0-9]*$', text)
        else text
    )
