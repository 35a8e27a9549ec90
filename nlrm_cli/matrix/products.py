"""Products of A with thin matrices and with itself."""

from dataclasses import dataclass

import numpy as np

from nlrm_cli.arrays import Array, Block, Precision, dense, even_slices, is_sparse
from nlrm_cli.matrix.base import Matrix, Partial

# A piece this large is still in the cache when it is used a second time.
_PIECE_ENTRIES = 2**20


def times(a: Matrix, v: Array, precision: Precision = np.float64) -> Array:
    found = a.fold(_times, shared=(v.astype(precision, copy=False),), precision=precision)
    return found.stacked[0].astype(float, copy=False)


def transposed_times(a: Matrix, u: Array) -> Array:
    return np.asarray(a.fold(_transposed_times, (u,)).totals[0])


def gram_times(a: Matrix, v: Array, precision: Precision = np.float64) -> Array:
    """Aᵀ A V in one pass."""
    found = a.fold(_gram_times, shared=(v.astype(precision, copy=False),), precision=precision)
    return np.asarray(found.totals[0])


def gram(a: Matrix) -> Array:
    return np.asarray(a.fold(_gram).totals[0])


def triangle(a: Matrix) -> Array:
    """R of A = QR: it has A's singular values and right vectors, with nothing squared."""
    return np.asarray(a.fold(_triangle).totals[0].rows)


def to_array(a: Matrix) -> Array:
    return a.fold(_itself).stacked[0]


def dense_pieces(block: Block) -> list[slice]:
    """Runs of rows that are small enough to make dense."""
    return even_slices(block.shape[0], max(_PIECE_ENTRIES // block.shape[1], 1))


def _times(block: Block, v: Array) -> Partial:
    return Partial((block @ v,))


def _transposed_times(block: Block, u: Array) -> Partial:
    return Partial(totals=(block.T @ u if is_sparse(block) else (u.T @ block).T,))


def _gram_times(block: Block, v: Array) -> Partial:
    return Partial(totals=(_transposed_times(block, block @ v).totals[0].astype(float),))


def _gram(block: Block) -> Partial:
    return Partial(totals=(dense(block.T @ block),))


def _itself(block: Block) -> Partial:
    return Partial((dense(block),))


@dataclass(frozen=True)
class _Triangle:
    rows: Array

    def __add__(self, other: "_Triangle") -> "_Triangle":
        return _Triangle(np.asarray(np.linalg.qr(np.vstack([self.rows, other.rows]), mode="r")))


def _triangle(block: Block) -> Partial:
    pieces = (_Triangle(dense(block[rows])) for rows in dense_pieces(block))
    return Partial(totals=(sum(pieces, _Triangle(np.zeros((0, block.shape[1])))),))
