"""HALS where each group of rows has a part that only it may use.

U has a column for each shared part, and one more that holds every row's own part. V has a column
for each shared part and each group. So a step costs about the same with a hundred groups as with
two.
"""

import numpy as np

from nlrm_cli.kernels.arrays import Array, Precision, Values, is_sparse, row_dots
from nlrm_cli.kernels.blocks import Block, Form, Partial
from nlrm_cli.kernels.coordinate_descent import hals
from nlrm_cli.kernels.products import products
from nlrm_cli.nmf.rules import Rules
from nlrm_cli.nmf.updates.hals import PASSES, improved
from nlrm_cli.storage.matrix import Matrix


class OwnParts:
    floor, settling = 0.0, False

    def __init__(
        self, a: Matrix, precision: Precision, groups: Array, count: int, of_profiles: Rules
    ) -> None:
        self.a, self.precision, self.groups, self.count = a, precision, groups, count
        self.rules, self.at_zero = (Rules(), of_profiles), a.norm**2 / 2
        self.members = [np.flatnonzero(groups == k) for k in range(count)]

    def rows(self, u: Array, v: Array) -> Array:
        shared, gram, found = u.shape[1] - 1, v.T @ v, np.empty_like(u)
        factors = np.ascontiguousarray(v[:, :shared]), np.ascontiguousarray(v[:, shared:].T)
        cross = self.a.map_reduce(_times, (self.groups,), factors, Form(self.precision)).stacked[0]
        for k, rows in enumerate(self.members):
            own = [*range(shared), shared + k]
            found[rows] = hals(u[rows], cross[rows], gram[np.ix_(own, own)], PASSES)
        return found

    def columns(self, u: Array, v: Array) -> tuple[Array, Array, float]:
        shared, gram = u.shape[1] - 1, np.zeros((v.shape[1],) * 2, u.dtype)
        cross = np.hstack(
            self.a.map_reduce(
                _transposed_times, (u, self.groups), (self.count,), Form(self.precision)
            ).totals
        )
        for k, rows in enumerate(self.members):
            own, members = [*range(shared), shared + k], u[rows]
            gram[np.ix_(own, own)] += members.T @ members
        v = improved(v, cross, gram, self.rules[1].constraint, self.rules[1].majorant(v))
        return v, v, max(self.at_zero + float((v * (v @ gram - 2 * cross)).sum(dtype=float)) / 2, 0)


def spread(u: Array, groups: Array, count: int) -> Array:
    """With a column for each group's own part."""
    whole = np.zeros((len(u), u.shape[1] - 1 + count), u.dtype)
    whole[:, : u.shape[1] - 1] = u[:, :-1]
    whole[np.arange(len(u)), u.shape[1] - 1 + groups] = u[:, -1]
    return whole


def _apart(values: Values, groups: Array, count: int) -> Values:
    """A sparse block with each group's rows moved into columns of their own."""
    m, n = values.shape
    columns = values.indices + np.repeat(groups * n, np.diff(values.indptr))
    return type(values)((values.data, columns, values.indptr), shape=(m, n * count))


def _times(block: Block, groups: Array, shared: Array, own: Array) -> Partial:
    a = block.values
    last = _apart(a, groups, len(own)) @ own.ravel() if is_sparse(a) else row_dots(a, own[groups])
    return Partial((np.column_stack([products(a, None, shared)[0], last]),))


def _transposed_times(block: Block, u: Array, groups: Array, count: int) -> Partial:
    a = block.values
    if is_sparse(a):
        own = (u[:, -1] @ _apart(a, groups, count)).reshape(count, -1).T
    else:
        own = a.T @ spread(u[:, -1:], groups, count)
    return Partial(totals=(products(a, u[:, :-1], None)[1], own))
