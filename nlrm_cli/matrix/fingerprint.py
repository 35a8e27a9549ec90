"""A digest of A's entries that does not depend on how they are stored or cut into blocks."""

import hashlib

import numpy as np

from nlrm_cli.arrays import Array, Block, is_sparse
from nlrm_cli.matrix.base import Matrix, Partial


def fingerprint(a: Matrix) -> str:
    weights = np.random.PCG64(0).random_raw(a.shape[1]) | np.uint64(1)
    digest = hashlib.sha256(a.fold(_row_hashes, shared=(weights,)).stacked[0].tobytes())
    digest.update(repr((a.shape, a.cleaning.exponent)).encode())
    return digest.hexdigest()


def _row_hashes(block: Block, weights: Array) -> Partial:
    """Sums in whole numbers wrap around exactly, so their order does not matter."""
    bits = ((block.data if is_sparse(block) else block) + 0.0).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    if not is_sparse(block):
        bits *= weights
        return Partial((bits.sum(axis=1),))
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(bits * weights[block.indices])])
    return Partial((np.diff(running[block.indptr]),))
