"""Products of A with thin matrices and with itself."""

from dataclasses import dataclass

import numpy as np

from nlrm_cli.arrays import Array, Block, Precision, dense, even_slices, is_sparse
from nlrm_cli.matrix.base import Matrix, Partial, combine

_PIECE_ENTRIES = 2**20
# OpenBLAS does a product of up to this many multiplications without first copying its operands,
# which halves the time of a thin one. Pieces with fewer rows lose that again on adding up.
_SMALL_PRODUCT, _LEAST_HEIGHT = 1_000_000, 20


def times(a: Matrix, v: Array, precision: Precision = np.float64) -> Array:
    found = a.fold(_times, shared=(v.astype(precision, copy=False),), precision=precision)
    return found.stacked[0].astype(float, copy=False)


def transposed_times(a: Matrix, u: Array) -> Array:
    return np.asarray(a.fold(_transposed_times, (u,)).totals[0])


def both_products(a: Matrix, u: Array, v: Array, precision: Precision) -> tuple[Array, Array]:
    """A V and Aᵀ U in one pass."""
    u, v = u.astype(precision, copy=False), v.astype(precision, copy=False)
    (av,), (atu,) = a.fold(_both_products, (u,), (v, False), precision)
    return av, atu


def gram_times(
    a: Matrix, v: Array, precision: Precision = np.float64, plus: Block | None = None
) -> Array:
    """Bᵀ B V in one pass, where B is A, or A `plus` a sparse matrix."""
    v = v.astype(precision, copy=False)
    offset = np.zeros((a.shape[0], v.shape[1]), precision) if plus is None else plus @ v
    (image,), (product,) = a.fold(_both_products, (offset,), (v, True), precision)
    return np.asarray(product if plus is None else product + plus.T @ image)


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


def _thin_pieces(block: Block, thin: Array) -> list[tuple[slice, Block]]:
    height = _SMALL_PRODUCT // max(block.shape[1] * thin.shape[1], 1)
    if is_sparse(block) or height < _LEAST_HEIGHT or not block.flags.c_contiguous:
        return [(slice(None), block)]
    return [(rows, block[rows]) for rows in even_slices(len(block), height)]


def _times(block: Block, v: Array) -> Partial:
    if not is_sparse(block) and not block.flags.c_contiguous:  # twice as quick this way round
        return Partial((np.ascontiguousarray((v.T @ block.T).T),))
    return combine(Partial((piece @ v,)) for _, piece in _thin_pieces(block, v))


def _transposed_times(block: Block, u: Array) -> Partial:
    return combine(
        Partial(totals=((u[rows].T @ piece).T,)) for rows, piece in _thin_pieces(block, u)
    )


def _both_products(block: Block, u: Array, v: Array, chained: bool) -> Partial:
    """(A V, Aᵀ U), or when chained (Y, Aᵀ Y) with Y = A V + U."""
    av, uta = np.empty_like(u), np.zeros(v.shape[::-1], v.dtype)
    for rows, piece in _thin_pieces(block, v):
        av[rows] = piece @ v + u[rows] if chained else piece @ v
        uta += (av if chained else u)[rows].T @ piece
    return Partial((av,), (uta.T.astype(float, order="C"),))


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
