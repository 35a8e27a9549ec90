"""Long tables, which have one line for each entry: its row, its column and its value."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.formats import limits
from nlrm_cli.labels import Labels, listed
from nlrm_cli.table import Table

# With more columns of numbers, two columns of labels are an ordinary table's.
_MOST_VALUES = 3
# Fewer lines of small numbers form distinct pairs by chance.
_LEAST_LINES, _LEAST_NUMBERED_LINES = 4, 12


def long_table_warning(table: Table) -> list[str]:
    fields = len(table.row_labels.fields) if table.row_labels else 0
    values = table.shape[1] - max(2 - fields, 0)
    least = _LEAST_LINES if fields > 1 else _LEAST_NUMBERED_LINES
    if not 1 <= values <= (_MOST_VALUES if fields > 1 else 2) or table.shape[0] < least:
        return []
    numbers = table.data[:, : table.shape[1] - values]
    if not np.isfinite(numbers).all() or (numbers % 1).any():
        return []
    titles, columns = _columns(table)
    for second in range(1, len(columns) - values):
        keys = [list(columns[0]), list(columns[second])]
        repeat = all(1 < len(set(key)) <= len(key) / 2 for key in keys)
        if repeat and len(set(zip(*keys, strict=True))) == len(keys[0]):
            chosen = ",".join(titles[k] or str(k + 1) for k in (0, second, len(columns) - values))
            return [
                "it looks like a long table, with one line for each entry, but was read as it "
                f"stands; to make it a matrix, add --pivot {shlex.quote(chosen)}"
            ]
    return []


def pivoted(table: Table, wanted: Sequence[str]) -> Table:
    """Rows and columns come in the order in which they are first met. Absent pairs are holes."""
    titles, columns = _columns(table)
    places = [_place(table, titles, name) for name in wanted]
    values = columns[places[2]]
    if not isinstance(values, np.ndarray) or len(set(places)) < 3:
        raise OptionError(
            f"{table.name}: --pivot takes three columns, of which the last holds "
            "numbers; correct it"
        )
    (rows, down), (names, across) = (_distinct(columns[place]) for place in places[:2])
    limits.check_fits(table.name, 8 * len(rows) * len(names))
    cells = down * len(names) + across
    first = np.unique(cells, return_index=True)[1]
    if len(first) < len(cells):
        again = int(np.setdiff1d(np.arange(len(cells)), first)[0])
        line = (
            f"row {again + 1}"
            if table.line_numbers is None
            else f"line {table.line_numbers[again]}"
        )
        raise InputError(
            f"{table.name}: {line} gives {rows[down[again]]!r} and "
            f"{names[across[again]]!r} a second "
            "value; add up or remove the repeats, or choose other columns for --pivot"
        )
    data = np.full((len(rows), len(names)), np.nan)
    data[down, across] = values
    assumed = table.assumed | {"pivot": [titles[k] or str(k + 1) for k in places]}
    if len(cells) < data.size:
        assumed["holes_from"] = "pairs that the long table does not list"
    labels = Labels.of(rows, titles[places[0]]), Labels.of(names, titles[places[1]])
    return replace(
        table,
        data=data,
        row_labels=labels[0],
        column_labels=labels[1],
        line_numbers=None,
        assumed=assumed,
    )


def _columns(table: Table) -> tuple[list[str], list[Sequence[str] | Array]]:
    labels, count = table.row_labels, table.shape[1]
    titles = [*(labels.titles if labels else ()), *(table.column_labels or [""] * count)]
    return titles, [*(labels.fields if labels else ()), *table.data.T]


def _place(table: Table, titles: list[str], name: str) -> int:
    if name in titles:
        return titles.index(name)
    if name.isdigit() and 1 <= int(name) <= len(titles):
        return int(name) - 1
    known = f"one of {listed(titles)}, or " if any(titles) else ""
    raise OptionError(
        f"{table.name}: it has no column {name!r}; "
        f"give --pivot {known}numbers from 1 to {len(titles)}"
    )


def _distinct(column: Sequence[str] | Array) -> tuple[list[str], Array]:
    cells = [f"{x:.15g}" for x in column.tolist()] if isinstance(column, np.ndarray) else column
    index: dict[str, int] = {}
    places = np.array([index.setdefault(cell, len(index)) for cell in cells])
    return list(index), places
