"""How strongly each feature marks each part."""

import numpy as np

from nlrm_cli.kernels.arrays import Array

# Shares under this much of the mean one are noise, whose ratios would otherwise lead the list.
_FAINT = 0.2


def distinctiveness(profiles: Array, sizes: Array, shared: int) -> Array:
    """Return √p log(p / o), for a feature's share p of a part and its share o of all the other
    parts.

    The largest genes of every cell type are the same housekeeping ones, and this looks past them.
    Only the first `shared` parts count as others, since the rest belong to batches.
    """
    if len(sizes) == 1:
        return profiles
    sizes = sizes * (np.arange(len(sizes)) < shared)
    shares = sizes / (sizes.sum() or 1)
    others = ((profiles @ shares)[:, None] - profiles * shares) / np.maximum(1 - shares, 1e-12)
    faint = _FAINT / len(profiles)
    ratios = (profiles + faint) / (np.abs(others) + faint)
    return np.asarray(np.sqrt(profiles) * np.log(ratios) + 0.0)  # with no negative zero
