"""Parquet tables. The pandas index, and text columns at either end, become row labels."""

import json
import os
from collections import Counter
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError, OutputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.rows import Rows
from nlrm_cli.formats.selection import matcher
from nlrm_cli.formats.text.signs import is_titled_as_labels
from nlrm_cli.host.extras import require
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels, listed

# Each row group describes every column again, so small groups bloat a wide file.
_BLOCKS_IN_A_GROUP = 12


def read_parquet(opened: Opened, options: ReadOptions) -> Table:
    name = opened.name
    path = opened.as_file()
    parquet = require("pyarrow.parquet", f"{name}: reading Parquet")
    with open(path, "rb") as file:
        reader = parquet.ParquetFile(file)
        size = reader.metadata.num_rows * reader.metadata.num_columns
        limits.check_expansion(name, size, os.path.getsize(path), limits.MOST_ARRAY_EXPANSION)
        limits.check_fits(name, 16 * size)
        stored = reader.read()
    index = (stored.schema.pandas_metadata or {}).get("index_columns", [])
    columns = list(zip(stored.column_names, stored.columns, strict=True))
    labels = [column for column in columns if column[0] in index]
    is_dropped = matcher(options.columns_to_drop)
    dropped = [
        title
        for title, column in columns
        if is_dropped(title) and title not in index and not _is_numeric(column)
    ]
    others = [column for column in columns if column[0] not in (*index, *dropped)]
    if nested := [(title, column) for title, column in others if column.type.num_fields]:
        raise InputError(
            f"{name}: column {nested[0][0]!r} holds several values in each row "
            f"({nested[0][1].type}); "
            "spread them over columns of their own, or leave it out with --drop-columns"
        )
    start, stop = _numbers_span(others, options, has_index=bool(labels))
    labels = labels + others[:start] + others[stop:]
    others = others[start:stop]
    data = np.empty((stored.num_rows, len(others)), order="F")
    for number, (title, column) in enumerate(others):
        if not _is_numeric(column):
            raise InputError(
                f"{name}: column {title!r} holds {column.type}, not numbers; leave it out "
                "with --drop-columns, or move it to the front to use it as labels"
            )
        data[:, number] = column.cast("float64", safe=False).to_numpy()
    fields = tuple(
        tuple("" if cell is None else str(cell) for cell in column.to_pylist())
        for _, column in labels
    )
    titles = tuple("" if title.startswith("__index_level_") else title for title, _ in labels)
    for counter in (entry for entry in index if isinstance(entry, dict)):  # a RangeIndex
        numbers = range(counter["start"], counter["stop"], counter["step"])
        # Unless it has a name or was cut or turned, it says no more than the rows' order does.
        says_more = counter["name"] is not None or (numbers != range(len(data)) and not fields)
        if says_more and len(numbers) == len(data):
            fields = (tuple(map(str, numbers)), *fields)
            titles = (str(counter["name"] or ""), *titles)
    return Table(
        data,
        Labels(fields, titles) if fields else None,
        Labels.of(title for title, _ in others),
        format="parquet",
        assumed={"header": True, "label_columns": len(fields), "label_titles": list(titles)}
        | ({"dropped_columns": dropped} if dropped else {}),
    )


def _numbers_span(
    columns: list[tuple[str, Any]], options: ReadOptions, has_index: bool
) -> tuple[int, int]:
    if options.label_columns is not None or options.row_labels is False:
        return options.label_columns or 0, len(columns)
    leading = len(list(takewhile(lambda column: _names_rows(*column), columns)))
    trailing = len(list(takewhile(lambda column: not _is_numeric(column[1]), columns[::-1])))
    start = max(leading, int(bool(options.row_labels) and not has_index))
    return start, max(len(columns) - trailing, start)


def _names_rows(title: str, column: Any) -> bool:
    cells = [str(cell) for cell in column[:100].to_pylist()]
    return not _is_numeric(column) or is_titled_as_labels(title, cells)


def _is_numeric(column: Any) -> bool:
    from pyarrow import types

    kinds = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null
    return any(is_kind(column.type) for is_kind in kinds)


def write_parquet(path: Path, rows: Rows) -> None:
    """Write a table whose row labels come first, as the pandas index."""
    arrow, parquet = (require(name, "writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    labels = rows.row_labels
    top = 0
    names = list(rows.column_labels or map(str, range(rows.shape[1])))
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise OutputError(
            f"Parquet needs distinct column names, and {listed(repeated)} repeats; "
            "write a .csv file"
        )
    titles = labels.titles if labels else ()
    index = [
        title
        if title and title not in names and titles.count(title) == 1
        else f"__index_level_{k}__"
        for k, title in enumerate(titles)
    ]
    described = [
        {
            "name": title or None,
            "field_name": name,
            "pandas_type": "unicode",
            "numpy_type": "object",
            "metadata": None,
        }
        for title, name in zip(titles, index, strict=True)
    ]
    schema = arrow.schema(
        [*((name, arrow.string()) for name in index), *((name, arrow.float64()) for name in names)],
        {
            "pandas": json.dumps(
                {"index_columns": index, "column_indexes": [], "columns": described}
            )
        },
    )
    with (
        path.open("wb") as file,
        parquet.ParquetWriter(file, schema, use_dictionary=False) as writer,
    ):
        blocks = iter(rows.blocks)
        while group := list(islice(blocks, _BLOCKS_IN_A_GROUP)):
            columns = np.hstack([block.T for block in group])
            index_cells = [
                field[top : top + columns.shape[1]] for field in (labels.fields if labels else ())
            ]
            writer.write_table(arrow.table([*map(list, index_cells), *columns], schema=schema))
            top += columns.shape[1]
