"""What happens to a block between storage and the solver. The input itself is never changed."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from nlrm_cli.kernels.arrays import Array, Precision, Values, is_sparse
from nlrm_cli.kernels.blocks import Block, with_stored


class Change(Protocol):
    """What a step on the data does to a block's entries. Zeros stay zeros, and holes holes."""

    def apply(self, entries: Array, values: Values) -> Array:
        """Return the changed entries.

        They are dense, or else those that the sparse `values` stores.
        """

    def part(self, rows: slice) -> "Change":
        """Return the change for a block of only these stored rows."""


class Multiplied(NamedTuple):
    """A multiplier for each stored row and one for each stored column. None stands for ones."""

    rows: Array | None = None
    columns: Array | None = None

    def apply(self, entries: Array, values: Values) -> Array:
        rows, columns = self
        sparse = is_sparse(values)
        if rows is not None:
            entries = entries * (
                np.repeat(rows, np.diff(values.indptr)) if sparse else rows[:, None]
            )
        if columns is not None:
            entries = entries * (columns[values.indices] if sparse else columns)
        return entries

    def part(self, rows: slice) -> "Multiplied":
        return self if self.rows is None else self._replace(rows=self.rows[rows])


@dataclass(frozen=True, eq=False)
class Cleaning:
    """The steps run in the order of the fields."""

    zero_missing: bool = False
    holes: bool = False  # NaN, or a weight of zero, marks entries to fit around
    clip: bool = False
    changes: tuple[Change, ...] = ()
    exponent: int = 0  # entries are divided by 2**exponent, which is exact
    scaling: Multiplied = field(default_factory=Multiplied)  # which is undone in the answer
    weight_exponent: int = 0  # and weights by 2**weight_exponent
    rows: Array | None = None  # the sorted indices to keep, or None to keep all
    columns: Array | None = None

    def kept_before(self, row: int) -> int:
        return row if self.rows is None else int(np.searchsorted(self.rows, row))

    def part(self, start: int, stop: int) -> "Cleaning":
        """Return this cleaning for a source that holds only these rows."""
        kept = slice(self.kept_before(start), self.kept_before(stop))
        changes = tuple(change.part(slice(start, stop)) for change in self.changes)
        rows = None if self.rows is None else self.rows[kept] - start
        return replace(
            self, rows=rows, changes=changes, scaling=self.scaling.part(slice(start, stop))
        )

    def apply(self, stored: Values | Block, start: int, precision: Precision) -> Block:
        """Return the cleaned block. `stored` are the source's rows from `start` on."""
        values, weights, _ = stored if isinstance(stored, Block) else Block(stored)
        of_block = self.part(start, start + values.shape[0])
        entries = of_block._changed(values, weights)
        if entries.dtype != precision:
            entries = entries.astype(precision, order="C")
        values = with_stored(values, entries) if is_sparse(values) else entries
        if weights is not None:
            weights = np.nan_to_num(weights) if self.holes else weights  # a hole may lack one
            weights = of_block._kept(
                np.ldexp(weights, -self.weight_exponent).astype(precision, "C")
            )
        values = of_block._kept(values)
        if is_sparse(values) and values.indices.dtype != np.int32:  # as the kernels take them
            layout = values.data, values.indices.astype(np.int32), values.indptr.astype(np.int32)
            values = type(values)(layout, shape=values.shape)
        return Block(values, weights)

    def _changed(self, values: Values, weights: Array | None) -> Array:
        entries: Array = values.data if is_sparse(values) else values
        if self.zero_missing:
            entries = np.where(np.isnan(entries), 0, entries)
        if self.holes and weights is not None:
            entries = np.where(weights == 0, np.nan, entries)
        if self.clip:
            entries = np.maximum(entries, 0)
        for change in self.changes:
            entries = change.apply(entries, values)
        if self.exponent:
            entries = np.ldexp(entries.astype(np.float64, copy=False), -self.exponent)
        return self.scaling.apply(entries, values)

    def _kept(self, values: Values) -> Values:
        if self.rows is not None and len(self.rows) < values.shape[0]:
            values = values[self.rows]
        if self.columns is None:
            return values
        if not is_sparse(values):
            return values.take(self.columns, axis=1)
        places = np.full(values.shape[1], -1, np.int32)
        places[self.columns] = np.arange(len(self.columns))
        # A few entries mostly show it, if columns with entries go.
        if places.take(values.indices[:1000]).min(initial=0) < 0:
            return values[:, self.columns]
        columns = places.take(values.indices)
        if columns.min(initial=0) < 0:
            return values[:, self.columns]
        shape = values.shape[0], len(self.columns)  # only empty ones go, so no entry moves
        return type(values)((values.data, columns, values.indptr), shape=shape)
