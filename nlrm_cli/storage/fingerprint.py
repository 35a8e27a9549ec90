"""A digest of A's entries that does not depend on how they are stored, turned or cut."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, is_sparse
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.storage.matrix import Matrix


def fingerprint(a: Matrix) -> str:
    """Return the sum of each entry's bits times a random multiplier for its row and one for its
    column.
    """
    order = -1 if a.flipped else 1
    m, n = a.shape[::order]
    multipliers = [
        np.random.PCG64(side).random_raw(size) | np.uint64(1) for side, size in enumerate((m, n))
    ]
    down, across = multipliers[::order]
    totals = (sums @ down for sums in a.map_reduce(_row_sums, shared=(across,)).stacked)
    return f"{m}x{n} {a.cleaning.exponent} " + " ".join(f"{int(total):016x}" for total in totals)


def _row_sums(block: Block, multipliers: Array) -> Partial:
    """Stack each row's sum. Whole numbers wrap around exactly, so their order does not matter."""
    values = block.values
    if is_sparse(values):
        terms = _mixed(values.data) * multipliers[values.indices]
        running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(terms)])
        return Partial((np.diff(running[values.indptr]),))
    arrays = (array for array in (values, block.weights) if array is not None)
    return Partial(tuple((_mixed(array) * multipliers).sum(axis=1) for array in arrays))


def _mixed(values: Array) -> Array:
    bits: Array = (values + 0.0).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(0x9E3779B97F4A7C15)  # round numbers have few bits set, so spread them
    bits ^= bits >> np.uint64(29)
    return bits
