"""A digest of A's entries that does not depend on how they are stored, turned or cut."""

import numpy as np

from nlrm_cli.arrays import Array, Block, is_sparse
from nlrm_cli.matrix.base import Matrix, Partial


def fingerprint(a: Matrix) -> str:
    """The sum of each entry's bits times a random weight for its row and one for its column."""
    order = -1 if a.flipped else 1
    m, n = a.shape[::order]
    weights = [
        np.random.PCG64(side).random_raw(size) | np.uint64(1) for side, size in enumerate((m, n))
    ]
    down, across = weights[::order]
    total = a.fold(_row_sums, shared=(across,)).stacked[0] @ down
    return f"{m}x{n} {a.cleaning.exponent} {int(total):016x}"


def _row_sums(block: Block, weights: Array) -> Partial:
    """Sums in whole numbers wrap around exactly, so their order does not matter."""
    bits = ((block.data if is_sparse(block) else block) + 0.0).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(0x9E3779B97F4A7C15)  # round numbers have few bits set, so spread them
    bits ^= bits >> np.uint64(29)
    if not is_sparse(block):
        bits *= weights
        return Partial((bits.sum(axis=1),))
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(bits * weights[block.indices])])
    return Partial((np.diff(running[block.indptr]),))
