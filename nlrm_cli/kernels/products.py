"""Products of a block, or of a list of entries, with thin matrices."""

from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array, Values, is_sparse, row_dots
from nlrm_cli.kernels.blocks import aligned_zeros, layout, padded
from nlrm_cli.kernels.tiled import Tiled

# In bytes of the right factor. Past this, tiles repay their making in a single product.
_WORTH_TILING = 3 * 2**20


class Entries(NamedTuple):
    """A sparse matrix as a list, in any order. The indices are int32."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def none(cls, dtype: Any = np.float64) -> "Entries":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0, dtype))

    def where(self, which: Array | slice) -> "Entries":
        return Entries(self.rows[which], self.columns[which], self.values[which])


def products(
    a: Values, u: Array | None, v: Array | None, chained: bool = False
) -> tuple[Array, Array]:
    """Return A v and Aᵀ u in A's precision, or when chained, y = u + A v and Aᵀ y.

    A product whose factor is None comes back empty.
    """
    given = v if u is None else u
    assert given is not None
    if not (isinstance(a, Tiled) or (is_sparse(a) and core.vector_bits())):
        return _by_library(a, u, v, chained)
    m, n = a.shape
    width = given.shape[1]
    u, v = (None if side is None else padded(side, a.dtype) for side in (u, v))
    stride = next(side.shape[1] for side in (u, v) if side is not None)
    av = None if v is None else aligned_zeros(m, stride, a.dtype)
    if chained:
        assert av is not None
        av += 0 if u is None else u
        u = av
    atu = None if u is None else aligned_zeros(n, stride, a.dtype)
    if isinstance(a, Tiled) or n * stride * a.dtype.itemsize > _WORTH_TILING:
        Tiled.of(a).call("tiled_products", u, v, stride, av, atu)
    else:
        values, starts, columns = layout(a)
        core.call("sparse_products", a.dtype, starts, columns, values, m, u, v, stride, av, atu)
    nothing = np.zeros((0, width), a.dtype)
    return nothing if av is None else av[:, :width], nothing if atu is None else atu[:, :width]


def _by_library(a: Values, u: Array | None, v: Array | None, chained: bool) -> tuple[Array, Array]:
    av = atu = np.zeros((0, 0), a.dtype)
    if v is not None:
        av = a @ v.astype(a.dtype, copy=False)
    if chained:
        u = av = av if u is None else np.add(av, u, out=av)
    if u is not None:
        atu = np.ascontiguousarray((u.astype(a.dtype, copy=False).T @ a).T)
    return av, atu


def add_listed_products(
    s: Entries, u: Array | None, v: Array | None, sv: Array | None, stu: Array | None
) -> None:
    """Add S v to `sv` and Sᵀ u to `stu`, where given. All are `padded`, and of one precision."""
    if core.vector_bits():
        stride = next(side.shape[1] for side in (sv, stu) if side is not None)
        core.call("listed_products", s.values.dtype, len(s.rows), *s, u, v, stride, sv, stu)
        return
    from scipy import sparse

    for total, factor, places in (sv, v, (s.rows, s.columns)), (stu, u, (s.columns, s.rows)):
        if total is not None and factor is not None:
            total += sparse.coo_array((s.values, places), (len(total), len(factor))) @ factor


def entries_at(rows: Array, columns: Array, u: Array, v: Array) -> Array:
    """Return these entries of u @ v.T."""
    entries = np.empty(len(rows), u.dtype)
    if core.vector_bits():
        u, v = padded(u), padded(v)
        core.call("listed_entries", u.dtype, len(rows), rows, columns, u, v, u.shape[1], entries)
        return entries
    for start in range(0, len(rows), 2**14):
        some = slice(start, start + 2**14)
        entries[some] = row_dots(u[rows[some]], v[columns[some]])
    return entries
