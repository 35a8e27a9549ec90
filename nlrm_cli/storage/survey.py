"""One pass over the entries: what is wrong with them, how large they are, and where empty."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, Values, is_sparse
from nlrm_cli.kernels.blocks import Block, Partial, combine, with_stored
from nlrm_cli.kernels.moments import moments
from nlrm_cli.kernels.signs import Largest
from nlrm_cli.storage.matrix import Matrix

# Entries within these sizes can be squared and added up.
_LEAST_SAFE = 1e-100
_MOST_SAFE = 1e100


@dataclass(frozen=True)
class Flaw:
    """How many entries have one fault, and the first of them in the user's (row, column)."""

    count: int = 0
    first: tuple[int, int] | None = None

    def __add__(self, other: "Flaw") -> "Flaw":
        places = [place for place in (self.first, other.first) if place]
        return Flaw(self.count + other.count, min(places, default=None))


@dataclass(frozen=True)
class _Norm:
    value: float

    def __add__(self, other: "_Norm") -> "_Norm":
        return _Norm(math.hypot(self.value, other.value))


class Lines(NamedTuple):
    """Totals over each stored row, or each stored column."""

    sums: Array
    squares: Array
    nonzeros: Array
    holes: Array  # entries that are missing or have a weight of zero


@dataclass(frozen=True, eq=False)
class Survey:
    """The figures are of the finite entries that have a weight, after any clipping."""

    missing: Flaw
    infinite: Flaw
    negative: Flaw
    bad_weights: Flaw
    norm: float
    largest: float
    largest_weight: float
    rows: Lines
    columns: Lines

    @property
    def nonzeros(self) -> int:
        return int(self.rows.nonzeros.sum())

    def lines(self, side: int) -> Lines:
        return self.columns if side else self.rows

    @property
    def sizes(self) -> tuple[float, int, tuple[Array, Array]]:
        return self.norm, self.nonzeros, (self.rows.squares, self.columns.squares)

    @property
    def holes(self) -> int:
        return int(self.rows.holes.sum())


def survey(a: Matrix, clip: bool = False, zero_missing: bool = False) -> Survey:
    combined = a.map_reduce(_survey_block, (range(a.shape[0]),), (a.flipped, clip, zero_missing))
    missing, infinite, negative, bad_weights, norm, largest, columns = combined.totals
    flaws = missing, infinite, negative, bad_weights
    lines = Lines(*combined.stacked[0].T), Lines(*columns)
    entry, weight = map(float, largest.values)
    return Survey(*flaws, norm.value, entry, weight, *lines)


def _survey_block(
    block: Block, numbers: range, flipped: bool, clip: bool, zero_missing: bool
) -> Partial:
    with np.errstate(all="ignore"):
        if block.weights is None:
            rows, columns, least, most = moments(block.values)
            squares = rows[1].sum()
            has_safe_sizes = most == 0 or _LEAST_SAFE < most < _MOST_SAFE
            if least == 0 and math.isfinite(squares) and has_safe_sizes:
                rows, columns = (np.vstack([side, 0 * side[0]]) for side in (rows, columns))
                sizes = _Norm(math.sqrt(squares)), Largest(np.array([most, 0]))
                return Partial((rows.T,), (*[Flaw()] * 4, *sizes, columns))
        pieces = [slice(None)] if is_sparse(block.values) else block.dense_pieces()
        return combine(
            _survey_with_care(block, rows, numbers[rows][0], flipped, clip, zero_missing)
            for rows in pieces
        )


def _survey_with_care(
    block: Block, rows: slice, top: int, flipped: bool, clip: bool, zero_missing: bool
) -> Partial:
    piece = block.values[rows]
    sparse = is_sparse(piece)
    m, n = piece.shape
    values = piece.data if sparse else piece.ravel()
    weights = np.ones(1) if block.weights is None else block.weights[rows].ravel()

    def places(mask: Array) -> tuple[Array, Array]:
        flat = np.flatnonzero(mask)
        if sparse:
            return np.searchsorted(piece.indptr, flat, "right") - 1, piece.indices[flat]
        return flat // n, flat % n

    def flaw(mask: Array) -> Flaw:
        down, across = places(mask)
        if not len(down):
            return Flaw()
        first = int(np.argmin(across)) if flipped else 0
        row = top + int(down[first])
        column = int(across[first])
        return Flaw(len(down), (column, row) if flipped else (row, column))

    is_counted = weights != 0
    finite = np.isfinite(values)
    missing = np.isnan(values)
    holes = ~is_counted | (missing & (not zero_missing))
    faults = missing, np.isinf(values), finite & (values < 0), np.isnan(weights) & ~holes
    values = np.where(is_counted & finite, np.maximum(values, 0) if clip else values, 0)
    cleared: Values = with_stored(piece, values) if sparse else values.reshape(m, n)
    by_row, by_column, least, most = moments(cleared)
    down, across = places(holes)
    by_row = np.vstack([by_row, np.bincount(down, minlength=m)])
    by_column = np.vstack([by_column, np.bincount(across, minlength=n)])
    size = max(most, -least)
    norm = _Norm(size * float(np.linalg.norm(values / size)) if size else 0.0)
    largest = Largest(np.array([most, np.fmax.reduce(weights, initial=0)]))
    return Partial(
        (by_row.T,), (*(flaw(fault & is_counted) for fault in faults), norm, largest, by_column)
    )
