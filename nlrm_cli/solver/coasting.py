"""A shortcut for matrices where few entries of X come near zero.

One full pass notes those entries and A's products with the factors. For a few steps after it, only
the noted entries are checked for sign, and A is taken as X plus the error that was last seen. The
next full pass corrects both, and only a full pass may end the run.
"""

import numpy as np

from nlrm_cli.arrays import Array, row_dots, row_lengths
from nlrm_cli.matrix.base import Matrix, Partial
from nlrm_cli.matrix.products import both_products
from nlrm_cli.matrix.sweep import Sweep, from_products
from nlrm_cli.matrix.tiles import product_tiles

# Under this many multiplications a sweep is quicker than the bookkeeping, and importing SciPy.
_LEAST_WORK = 10_000_000
# A watched entry costs about as much as this many in a sweep.
_ENTRY_COST = 25
# How many entries to watch for each negative one. Fewer miss the ones that are about to cross.
_WATCHED_PER_NEGATIVE = 2.5
# A thirtieth of the entries are sampled, within these limits.
_LEAST_SAMPLE, _MOST_SAMPLE, _SAMPLE_WIDTH = 20_000, 200_000, 400
_PIECE_ENTRIES = 2**16


def watch_level(a: Matrix, u: Array, v: Array) -> float | None:
    """The cosine between u_i and v_j under which an entry is watched, or None if it cannot pay."""
    (m, n), rank = a.shape, u.shape[1]
    if a.holes or m * n * rank < _LEAST_WORK or min(m, n) < 3 * rank:
        return None
    random = np.random.default_rng(0)
    right = _unit(v if n <= _SAMPLE_WIDTH else v[random.integers(n, size=_SAMPLE_WIDTH)])
    size = min(max(m * n // 30, _LEAST_SAMPLE), _MOST_SAMPLE)
    left = _unit(u[random.integers(m, size=size // len(right))])
    cosines = (left @ right.T).ravel()
    # The extra few make up for a sample that happens to hold no negative entry.
    watched = int(_WATCHED_PER_NEGATIVE * np.count_nonzero(cosines < 0)) + 30
    # The second limit keeps the list within the memory that the factors take.
    if watched / len(cosines) > min(1 / _ENTRY_COST, 2 * (m + n) * rank / (m * n)):
        return None
    return float(np.partition(cosines, watched)[watched])


class Coast:
    # With more steps between passes, more entries go negative unseen and the answer suffers.
    steps = 5

    def __init__(self, a: Matrix, u: Array, v: Array, places: Array) -> None:
        self.norm, self.u, self.v = a.norm, u.astype(np.float32, copy=False), v
        self.av, self.atu = both_products(a, self.u, v, np.float32)
        self.rows, self.columns = np.divmod(places, len(v))

    @classmethod
    def of(cls, a: Matrix, u: Array, v: Array) -> "Coast | None":
        level = watch_level(a, u, v)
        if level is None:
            return None
        left = np.column_stack([u, row_lengths(u)]).astype(np.float32)
        right = np.column_stack([v, -level * row_lengths(v)]).astype(np.float32)
        counts, columns = a.spread(_entries_below_zero, left, right).stacked
        if counts.sum() * _ENTRY_COST > 2 * len(u) * len(v):  # the sample misled
            return None
        return cls(a, u, v, np.repeat(np.arange(len(u)), counts) * len(v) + columns)

    def sweep(self, u: Array, v: Array, penalty: float) -> Sweep:
        """Equal to the full sweep at the factors of the pass, and close to it nearby."""
        from scipy import sparse

        u_low, v_low = u.astype(np.float32, copy=False), v.astype(np.float32)
        entries = np.empty(len(self.rows), np.float32)
        step = max(_PIECE_ENTRIES // u.shape[1], 1)
        for piece in (slice(start, start + step) for start in range(0, len(entries), step)):
            left, right = u_low.take(self.rows[piece], 0), v_low.take(self.columns[piece], 0)
            entries[piece] = row_dots(left, right)
        below = np.flatnonzero(entries < 0)
        negative = entries[below]
        pointers = np.append(0, np.bincount(self.rows[below], minlength=len(u)).cumsum())
        layout = negative * -penalty, self.columns[below], pointers
        pushes = sparse.csr_array(layout, shape=(len(u), len(v)))
        gv = pushes @ v_low
        gv += self.av
        gtu = self.atu + pushes.T @ u_low
        if v is not self.v:
            gv += self.u @ (self.v.T @ (v - self.v)).astype(np.float32)
            gtu += self.v @ (self.u.T @ (u_low - self.u))
        return from_products(self.norm, u, v, gv, gtu, penalty, float(negative @ negative))


def _unit(rows: Array) -> Array:
    rows = rows.astype(np.float32)
    return np.asarray(rows / np.maximum(row_lengths(rows), 1e-30)[:, None])


def _entries_below_zero(u: Array, v: Array) -> Partial:
    """How many in each row, and their columns in row order."""
    places = []
    for rows, columns, tile in product_tiles(u, v):
        down, across = np.divmod(np.flatnonzero(tile < 0), tile.shape[1])
        places.append((down + rows.start) * len(v) + (across + columns.start))
    down, across = np.divmod(np.sort(np.concatenate(places), kind="stable"), len(v))
    return Partial((np.bincount(down, minlength=len(u)), across))
