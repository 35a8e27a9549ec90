"""Parquet tables. Leading text columns, and the index that pandas stored, become row labels."""

import os
from itertools import takewhile
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.extras import require
from nlrm_cli.formats import limits
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.formats.text.layout import is_label_title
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
    count = _label_count(others, options, has_index=bool(labels))
    labels, others = labels + others[:count], others[count:]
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
    return Table(
        data,
        Labels(fields, titles) if labels else None,
        Labels.of(title for title, _ in others),
        format="parquet",
        assumed={"header": True, "label_columns": len(labels)},
    )


def _label_count(columns: list[tuple[str, Any]], options: ReadOptions, has_index: bool) -> int:
    if options.label_columns is not None:
        return options.label_columns
    if options.row_labels is False or not columns:
        return 0
    text = len(list(takewhile(lambda column: not _is_numeric(column[1]), columns)))
    title, first = columns[0]
    named = is_label_title(title) and len(first.unique()) == len(first)
    return max(text, int(not has_index and (named or bool(options.row_labels))))


def _is_numeric(column: Any) -> bool:
    from pyarrow import types

    kinds = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null
    return any(is_kind(column.type) for is_kind in kinds)
