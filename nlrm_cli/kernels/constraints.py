"""The working set of sign constraints, and the dual coordinate method that acts on it.

A step is P Vᵀ + Q Kᵀ. Each constraint asks that x + P_i · V_j + Q_i · K_j >= 0. In its turn, its
multiplier λ moves to max(λ - gain * (that sum), 0), and P_i and K_j move with it.

Source: C. Hildreth, "A quadratic programming procedure", Naval Research Logistics Quarterly, 1957.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.products import Entries
from nlrm_cli.kernels.signs import Lists


class WorkingSet(NamedTuple):
    """Constraints with their multipliers as values.

    Rows and columns are each dealt into shares, and `cells[a][b]` holds the constraints of one
    share of rows and one of columns. Cells that have neither in common can run at once.
    """

    multipliers: Entries
    cells: list[list[slice]]


def merged(old: Entries, by_row: Lists, by_column: Lists, shares: int = 1) -> WorkingSet:
    """Return the old constraints that have a multiplier, and those in the lists."""
    m = len(by_row.keys)
    n = len(by_column.keys)
    dtype = old.values.dtype
    if not core.vector_bits():
        return _merged_by_sorting(old.where(old.values > 0), by_row, by_column)
    most = len(old.rows) + by_row.keys.size + by_column.keys.size
    new = Entries(np.empty(most, np.int32), np.empty(most, np.int32), np.empty(most, dtype))
    starts = np.zeros(shares**2 + 1, np.int64)
    lists = by_row.keys, by_row.keys.shape[1], by_column.keys, by_column.keys.shape[1]
    core.call("merge", dtype, len(old.rows), *old, m, n, *lists, shares, *new, starts)
    ends = starts.tolist()
    cells = [slice(ends[cell], ends[cell + 1]) for cell in range(shares**2)]
    grid = [cells[share * shares : (share + 1) * shares] for share in range(shares)]
    return WorkingSet(new.where(slice(ends[-1])), grid)


def _merged_by_sorting(old: Entries, by_row: Lists, by_column: Lists) -> WorkingSet:
    n = len(by_column.keys)
    in_rows = by_row.keys < 0
    in_columns = by_column.keys < 0
    rows = np.concatenate([old.rows, np.nonzero(in_rows)[0], by_column.indices[in_columns]])
    columns = np.concatenate([old.columns, by_row.indices[in_rows], np.nonzero(in_columns)[0]])
    first = np.unique(rows * n + columns, return_index=True)[1]
    values = np.pad(old.values, (0, len(rows) - len(old.rows)))
    new = Entries(rows.astype(np.int32), columns.astype(np.int32), values).where(first)
    return WorkingSet(new, [[slice(len(first))]])


class Linearised(NamedTuple):
    """Some constraints at X, and the step (p, k) that is to meet them. All are `padded`."""

    rows: Array
    columns: Array
    multipliers: Array
    x: Array
    gains: Array  # 1 / (‖Q_i‖² + ‖V_j‖²)
    q: Array
    v: Array
    p: Array
    k: Array

    def cell(self, which: slice) -> "Linearised":
        of_each_constraint = ("rows", "columns", "multipliers", "x", "gains")
        return self._replace(**{name: getattr(self, name)[which] for name in of_each_constraint})

    def fill(self, u: Array, leverages: tuple[Array, Array]) -> Array:
        """Find `x` and `gains`, and add L V to p and Lᵀ Q to k. Gives <L, X> and ‖min(x, 0)‖²."""
        totals = np.zeros(2)
        stride = u.shape[1]
        core.call("linearise", u.dtype, len(self.x), *self, stride, u, *leverages, totals)
        return totals

    def dual_pass(self, step: float, relaxation: float, repeats: int) -> Callable[[], None]:
        """Return a call that updates the multipliers, p and k in place.

        Binding constraints get `repeats` more turns. It is serial by nature, and so has no NumPy
        form.
        """
        sizes = self.q.shape[1], step, relaxation, repeats
        return core.bind("dual_pass", self.x.dtype, len(self.x), *self, *sizes)
