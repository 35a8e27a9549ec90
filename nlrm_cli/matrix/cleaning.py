"""What happens to a block between storage and the solver. The input itself is never changed."""

from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.arrays import Array, Block, Precision, dense, is_sparse

_MIXING_FACTOR = np.uint32(0x9E3779B1)


@dataclass(frozen=True, eq=False)
class HoldOut:
    """A pseudo-random share of the entries, the same however the rows are cut into blocks."""

    row_keys: Array
    column_keys: Array
    share: float

    @classmethod
    def draw(cls, shape: tuple[int, int], share: float, seed: int) -> "HoldOut":
        random = np.random.default_rng(seed)
        row_keys, column_keys = (random.integers(2**32, size=n, dtype=np.uint32) for n in shape)
        return cls(row_keys, column_keys, share)

    def mask(self, rows: slice) -> Array:
        keys: Array = self.row_keys[rows, None] ^ self.column_keys
        keys *= _MIXING_FACTOR
        keys ^= keys >> 15
        keys *= _MIXING_FACTOR
        return np.asarray(keys < int(self.share * 2**32))


@dataclass(frozen=True, eq=False)
class Cleaning:
    """`rows` and `columns` are the sorted indices to keep, or None to keep all."""

    rows: Array | None = None
    columns: Array | None = None
    exponent: int = 0  # entries are divided by 2**exponent, which is exact
    clip: bool = False
    zero_missing: bool = False
    holes: bool = False  # NaN marks entries to fit around; such blocks are always dense
    hold_out: HoldOut | None = None

    def kept_before(self, row: int) -> int:
        return row if self.rows is None else int(np.searchsorted(self.rows, row))

    def part(self, start: int, stop: int) -> "Cleaning":
        """The same cleaning, for a source that holds only these rows."""
        kept = slice(self.kept_before(start), self.kept_before(stop))
        hold_out = self.hold_out and replace(self.hold_out, row_keys=self.hold_out.row_keys[kept])
        rows = None if self.rows is None else self.rows[kept] - start
        return replace(self, rows=rows, hold_out=hold_out)

    def apply(self, block: Block, start: int, precision: Precision) -> Block:
        kept = slice(self.kept_before(start), self.kept_before(start + block.shape[0]))
        if self.rows is not None:
            block = block[self.rows[kept] - start]
        if self.columns is not None:
            block = block[:, self.columns]
        if is_sparse(block):
            values = self._values(block.data, precision)
            block = type(block)((values, block.indices, block.indptr), shape=block.shape)
            block = dense(block) if self.holes else block
        else:
            block = self._values(block, precision)
        if self.hold_out:
            block = np.where(self.hold_out.mask(kept), precision(np.nan), block)
        return block

    def _values(self, values: Array, precision: Precision) -> Array:
        if self.exponent:
            values = values.astype(np.float64, copy=False)
            values = np.maximum(values, 0) if self.clip else values
            values = np.ldexp(values, -self.exponent)
        elif self.clip:
            values = np.maximum(values, 0)
        if values.dtype != precision:
            values = values.astype(precision, order="C")
        return np.where(np.isnan(values), precision(0), values) if self.zero_missing else values
