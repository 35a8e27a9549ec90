"""A sparse block in a layout whose products stay in the processor's cache.

The columns are sorted by how many entries they have, and cut into tiles: narrow where they are
full, and wide where they are nearly empty. Within a tile, a run is the entries of one row.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array, Values
from nlrm_cli.kernels.blocks import layout

# In columns. So many rows of a factor fill the first cache, and the second.
_NARROWEST = 160
_WIDEST = 4096
# Each run costs a branch that the processor cannot guess, which is worth about so many entries.
_ENTRIES_IN_A_RUN = 32
# A column's place is one int32, whose upper half is the number of its tile.
_MOST_TILES = 2**15


@dataclass(frozen=True, eq=False)
class Tiled:
    shape: tuple[int, int]
    order: Array  # the columns that have entries, the fullest first
    first_columns: Array  # of each tile, in that order
    first_runs: Array
    rows: Array  # of each run
    starts: Array
    columns: Array  # of each entry, within its tile
    data: Array

    @classmethod
    def of(cls, values: Values) -> "Tiled":
        """Lay out a CSR block in tiles. It needs the compiled core."""
        if isinstance(values, Tiled):
            return values
        data, starts, columns = layout(values)
        m, n = values.shape
        counts = np.zeros(n, np.int32)
        core.call("count_columns", data.dtype, columns, len(data), counts)
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].astype(np.int32)
        before = np.append(0, counts[order].cumsum())
        edges = _edges(before, _entries_for_a_tile(np.diff(values.indptr)))
        places = np.zeros(n, np.int32)
        shifts = (np.arange(len(edges) - 1) << 16) - edges[:-1]
        places[order] = np.arange(len(order)) + np.repeat(shifts, np.diff(edges))
        slots = np.append(0, np.minimum(np.diff(before[edges]), m).cumsum())
        state = np.column_stack([before[edges], slots - 1, 0 * slots - 1]).astype(np.int32)
        rows, ends = np.zeros((2, slots[-1]), np.int32)
        entries = np.empty(len(data), np.uint16), np.empty_like(data)
        given = starts, columns, data, m, places, state
        core.call("deal_to_tiles", data.dtype, *given, rows, ends, *entries)
        first_runs = np.append(0, (state[:-1, 1] + 1 - slots[:-1]).cumsum()).astype(np.int32)
        runs = rows[ends > 0], np.append(np.int32(0), ends[ends > 0])
        return cls((m, n), order, edges, first_runs, *runs, *entries)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.data.dtype

    def call(self, name: str, *arguments: Any) -> None:
        tiles = len(self.first_runs) - 1, self.order, self.first_columns, self.first_runs
        entries = self.rows, self.starts, self.columns, self.data
        core.call(name, self.dtype, *tiles, *entries, *arguments)

    def multiplied(self, rows: Array, columns: Array) -> "Tiled":
        data = np.empty_like(self.data)
        self.call("tiled_multiplied", rows, columns[self.order], data)
        return replace(self, data=data)


def _entries_for_a_tile(lengths: Array) -> float:
    """Return how many entries make a tile's runs long enough.

    Short rows are absent from most tiles.
    """
    entries = float(_ENTRIES_IN_A_RUN * len(lengths))
    for _ in range(4):
        entries = -_ENTRIES_IN_A_RUN * np.expm1(-entries / (lengths.sum() or 1) * lengths).sum()
    return entries


def _edges(entries_before: Array, wanted: float) -> Array:
    edges = [0]
    count = len(entries_before) - 1
    least_width = max(_NARROWEST, -(-count // _MOST_TILES))
    while (left := edges[-1]) < count:
        width = int(entries_before.searchsorted(int(entries_before[left] + wanted))) - left
        width = max(min(width, _WIDEST), least_width)
        edges.append(min(left + width, count))
    return np.array(edges, np.int32)
