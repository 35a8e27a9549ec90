"""A shortcut for large sparse matrices in which a few rows, or columns, carry nearly all of X.

There the sign check dwarfs all else. Between full passes, entries in a heavy row or column are
checked at every step, and the rest take turns, each counting for the turns that it sat out.
Momentum evens the turns out.
"""

import numpy as np

from nlrm_cli.arrays import Array, row_dots
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.matrix.products import both_products
from nlrm_cli.matrix.sweep import Sweep, from_products, negative_products

# With more turns, momentum no longer bridges the wait and the light entries stay negative.
TURNS = 12
# One row in this many, and one column, count as heavy.
_HEAVY_ONE_IN = 16
# The light rows' share of X, times the turns, has to stay under 1 or their pushes overshoot.
_MOST_LIGHT_SHARE = 0.05
# With fewer entries, or fewer in a turn for each unknown of a row, the turns are mostly noise.
_LEAST_ENTRIES, _LEAST_IN_A_TURN = 10_000_000, 10


class Skim:
    steps = TURNS

    def __init__(self, a: Matrix, rows: Array, columns: Array, swapped: bool) -> None:
        """`rows` is the side that a few dominate, and `columns` the other. Heaviest first."""
        self.a, self.swapped, self.turn = a, swapped, 0
        self.heavy_rows, self.light_rows = np.split(rows, [len(rows) // _HEAVY_ONE_IN])
        self.heavy_columns, self.light_columns = np.split(columns, [len(columns) // _HEAVY_ONE_IN])

    @classmethod
    def of(cls, a: Matrix, u: Array, v: Array) -> "Skim | None":
        (m, n), rank = a.shape, u.shape[1]
        if not a.sparse or m * n < _LEAST_ENTRIES or min(m, n) < _LEAST_IN_A_TURN * TURNS * rank:
            return None
        (rows, light_u), (columns, light_v) = _by_weight(u), _by_weight(v)
        if min(light_u, light_v) > _MOST_LIGHT_SHARE:
            return None
        return cls(a, columns, rows, True) if light_v < light_u else cls(a, rows, columns, False)

    def sweep(self, u: Array, v: Array, penalty: float) -> Sweep:
        """Over a round of turns at the same factors, the mean is the full sweep."""
        gv, gtu = both_products(self.a, u, v, np.float32)
        order = -1 if self.swapped else 1
        (left, right), (left_pull, right_pull) = (u, v)[::order], (gv, gtu)[::order]
        nv, ntu, squares = negative_products(self.a, left[self.heavy_rows], right, penalty)
        left_pull[self.heavy_rows] += nv
        right_pull += ntu

        columns = np.append(self.heavy_columns, self.light_columns[self.turn % TURNS :: TURNS])
        roots = np.ones((len(columns), 1))
        roots[len(self.heavy_columns) :] = np.sqrt(TURNS)
        nv, ntu, more = negative_products(
            self.a, left[self.light_rows], right[columns] * roots, penalty
        )
        left_pull[self.light_rows] += nv
        right_pull[columns] += ntu * roots
        self.turn += 1
        return from_products(self.a.norm, u, v, gv, gtu, penalty, squares + more)


def _by_weight(factor: Array) -> tuple[Array, float]:
    """Its rows from heaviest to lightest, and the share that the light ones carry."""
    unit = factor / np.maximum(np.linalg.norm(factor, axis=0), 1e-30)
    weights = row_dots(unit, unit)
    order = np.argsort(-weights, kind="stable")
    return order, float(weights[order[len(order) // _HEAVY_ONE_IN :]].sum() / weights.sum())
