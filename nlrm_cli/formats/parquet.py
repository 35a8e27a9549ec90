"""Parquet tables. The pandas index, and text columns at either end, become row labels."""

import os
from itertools import takewhile
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.extras import require
from nlrm_cli.formats import limits
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.formats.text.signs import is_titled_as_labels
from nlrm_cli.labels import Labels
from nlrm_cli.table import Table


def read_parquet(opened: Opened, options: ReadOptions) -> Table:
    name, path = opened.name, opened.as_file()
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
    others = [column for column in columns if column[0] not in index]
    start, stop = _numbers_span(others, options, has_index=bool(labels))
    labels, others = labels + others[:start] + others[stop:], others[start:stop]
    data = np.empty((stored.num_rows, len(others)), order="F")
    for number, (title, column) in enumerate(others):
        if not _is_numeric(column):
            raise InputError(
                f"{name}: column {title!r} holds {column.type}, not numbers; drop it, or move it "
                "to the front to use it as labels"
            )
        data[:, number] = column.cast("float64", safe=False).to_numpy()
    fields = tuple(
        tuple("" if cell is None else str(cell) for cell in column.to_pylist())
        for _, column in labels
    )
    titles = tuple("" if title.startswith("__index_level_") else title for title, _ in labels)
    for counter in (entry for entry in index if isinstance(entry, dict)):  # a RangeIndex
        numbers = range(counter["start"], counter["stop"], counter["step"])
        if counter["name"] is not None and len(numbers) == len(data):
            fields, titles = (tuple(map(str, numbers)), *fields), (str(counter["name"]), *titles)
    return Table(
        data,
        Labels(fields, titles) if fields else None,
        Labels.of(title for title, _ in others),
        format="parquet",
        assumed={"header": True, "label_columns": len(fields), "label_titles": list(titles)},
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
