"""Long tables, which have one line for each entry: its row, its column and its value."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, groupby, islice
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.formats import limits
from nlrm_cli.formats.tables.doubts import is_annotation
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels, listed

# With more columns of numbers, two columns of labels are an ordinary table's.
_MOST_VALUES = 6
_MOST_KEYS = 5
_VALUE = re.compile(
    r"n|counts?|values?|reads|abundance|intensity|expression|conc(entration)?|amount|rating|tpm",
    re.I,
)
# Fewer lines of small numbers form distinct pairs by chance.
_LEAST_LINES = 4
_LEAST_NUMBERED_LINES = 12
_LEAST_COLLISIONS = 5  # that pairs drawn at random would be expected to have


def long_table_warning(table: Table) -> list[str]:
    if table.shape[1] > _MOST_VALUES or table.shape[0] < _LEAST_LINES:
        return []
    titles, columns = _columns(table)
    fields = len(columns) - table.shape[1]
    varying = (k for k, column in enumerate(columns[:-1]) if len(set(column)) > 1)
    keys = {k: list(columns[k]) for k in islice(varying, _MOST_KEYS)}
    pairs = [
        pair
        for pair in combinations(keys, 2)
        if _place_entries(keys[pair[0]], keys[pair[1]], pair[1] < fields, table.shape[1] == 1)
    ]
    if not pairs:
        return []
    pair = max(pairs, key=lambda pair: len(set(zip(*(keys[k] for k in pair), strict=True))))
    values = [
        k for k in range(fields, len(columns)) if k not in pair and not is_annotation(titles[k])
    ]
    named = [k for k in values if _VALUE.fullmatch(titles[k])]
    if not values or (len(values) > 2 and not named):
        return []
    chosen = ",".join(titles[k] or str(k + 1) for k in (*pair, (named or values[::-1])[0]))
    return [
        "it looks like a long table, with one line for each entry, but was read as it stands; to "
        f"make it a matrix, name its row, column and value, as in --pivot {shlex.quote(chosen)}"
    ]


def _place_entries(first: list[Any], second: list[Any], are_labels: bool, lone_value: bool) -> bool:
    """Say whether these two columns could say where each line's entry belongs."""
    count = len(first)
    fewer, more = sorted(len(set(key)) for key in (first, second))
    if are_labels and lone_value:  # one column is hardly a matrix, so any repeats will do
        return 1 < fewer <= count / 2 and more < count
    if not (fewer > 1 and more <= count / 2) or len(set(zip(first, second, strict=True))) < count:
        return False
    numbers = np.array([x for x in (*first, *second) if not isinstance(x, str)])
    whole = np.isfinite(numbers).all() and not (numbers % 1).any()
    # Measured numbers can form distinct pairs by chance, but then seldom in order.
    no_accident = count**2 > _LEAST_COLLISIONS * 2 * fewer * more or any(
        len(list(groupby(key))) == len(set(key)) for key in (first, second)
    )
    plausible = count >= _LEAST_NUMBERED_LINES and (whole or fewer * more == count)
    return are_labels or (plausible and no_accident)


def pivoted(table: Table, wanted: Sequence[str]) -> Table:
    """Return a long table as a matrix.

    Rows and columns come in the order in which they are first met. Absent pairs are holes.
    """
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
    labels = table.row_labels
    count = table.shape[1]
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
