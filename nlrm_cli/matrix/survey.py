"""One pass over the entries as stored: what is wrong with them, how large they are, where empty."""

import math
from dataclasses import dataclass

import numpy as np

from nlrm_cli.arrays import Array, Block, even_slices, is_sparse
from nlrm_cli.matrix.base import Matrix, Partial, combine

_PIECE_ENTRIES = 2**16  # each piece is read several times, so it has to stay in the cache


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


@dataclass(frozen=True, eq=False)
class Survey:
    """The arrays follow the stored rows and columns."""

    missing: Flaw
    infinite: Flaw
    negative: Flaw
    norm: float  # of the finite entries, after any clipping
    nonzeros: int  # among those same entries
    row_nonzeros: Array
    column_nonzeros: Array
    row_missing: Array
    column_missing: Array


def survey(a: Matrix, flipped: bool, clip: bool) -> Survey:
    found = a.fold(_survey_block, (np.arange(a.shape[0]),), (flipped, clip))
    row_nonzeros, row_missing = found.stacked
    missing, infinite, negative, norm, column_nonzeros, column_missing = found.totals
    return Survey(
        missing,
        infinite,
        negative,
        norm.value,
        int(row_nonzeros.sum()),
        row_nonzeros,
        column_nonzeros,
        row_missing,
        column_missing,
    )


def _survey_block(block: Block, numbers: Array, flipped: bool, clip: bool) -> Partial:
    if is_sparse(block):
        return _survey_piece(block, int(numbers[0]), flipped, clip)
    pieces = even_slices(len(block), max(_PIECE_ENTRIES // block.shape[1], 8))
    return combine(
        _survey_piece(np.ascontiguousarray(block[rows]), int(numbers[rows.start]), flipped, clip)
        for rows in pieces
    )


def _survey_piece(piece: Block, top: int, flipped: bool, clip: bool) -> Partial:
    m, n = piece.shape
    values = piece.data if is_sparse(piece) else piece.ravel()
    least, most = values.min(initial=np.inf), values.max(initial=0)

    def places(mask: Array) -> tuple[Array, Array]:
        found = np.flatnonzero(mask)
        if is_sparse(piece):
            return np.searchsorted(piece.indptr, found, "right") - 1, piece.indices[found]
        return found // n, found % n

    def counts(mask: Array) -> tuple[Array, Array]:
        if is_sparse(piece):
            rows, columns = places(mask)
            return np.bincount(rows, minlength=m), np.bincount(columns, minlength=n)
        ones = mask.reshape(m, n).view(np.uint8)
        return ones.sum(axis=1, dtype=np.uint32), ones.sum(axis=0, dtype=np.uint32)

    def flaw(mask: Array) -> Flaw:
        rows, columns = places(mask)
        if not len(rows):
            return Flaw()
        first = int(np.argmin(columns)) if flipped else 0
        row, column = top + int(rows[first]), int(columns[first])
        return Flaw(len(rows), (column, row) if flipped else (row, column))

    flaws, holes = [Flaw()] * 3, (np.zeros(m, int), np.zeros(n, int))
    if not (least >= 0 and np.isfinite(most)):
        finite = np.isfinite(values)
        flaws = [flaw(np.isnan(values)), flaw(np.isinf(values)), flaw(finite & (values < 0))]
        holes = counts(np.isnan(values))
        values = np.where(finite & (values > 0) if clip else finite, values, 0)
        least, most = 0, np.abs(values).max()
    full = least > 0 and not is_sparse(piece)
    nonzeros = (np.full(m, n), np.full(n, m)) if full else counts(values != 0)
    totals = *flaws, _Norm(_safe_norm(values, float(most))), nonzeros[1], holes[1]
    return Partial((nonzeros[0], holes[0]), totals)


def _safe_norm(values: Array, largest: float) -> float:
    if largest == 0 or 1e-100 < largest < 1e100:
        return math.sqrt(np.dot(values, values))
    return largest * _safe_norm(values / largest, 1.0)
