"""How faint an entry of X has to be to count as zero.

A true zero cannot be negative, so how far a feature's truncated SVD goes below zero shows its
noise. The threshold is how far that SVD's 0.001 quantile is below zero.
Source: Linderman and others,
"Zero-preserving imputation of single-cell RNA-seq data", Nature Communications, 2022.
"""

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair, oriented, row_lengths
from nlrm_cli.model.problem import Problem
from nlrm_cli.options.model import Axis
from nlrm_cli.storage.signs import least_entries

_QUANTILE = 0.001
# More samples than this would add time and no accuracy.
_MOST_SAMPLES = 30_000


def zero_thresholds(problem: Problem, svd: FactorPair, axis: Axis) -> Array:
    """Return a threshold for each feature, in the user's units and order."""
    side = problem.stored_side(axis)
    samples, features = oriented(side, *svd)
    samples = samples[:: -(-len(samples) // _MOST_SAMPLES)]
    place = _QUANTILE * (len(samples) - 1)
    below = int(place)
    length = 4 * (int(place + 1) // 4 + 1)
    # At length 1, each line fits in float32, in which the scan is twice as quick.
    lengths = row_lengths(features) + 1e-300
    largest = np.abs(samples).max(initial=1e-300)
    u, v = (
        np.ascontiguousarray(x, np.float32)
        for x in (features / lengths[:, None], samples / largest)
    )
    scales = np.ones(len(u), u.dtype), np.ones(len(v), u.dtype)
    least = least_entries(problem.matrix, u, v, scales, u.shape[1], (length, 4))[0].keys
    quantiles = least[:, below] + (place - below) * (least[:, below + 1] - least[:, below])
    quantiles *= lengths * largest
    thresholds = problem.in_units(np.abs(quantiles))
    nothing = np.zeros(problem.matrix.shape[side])
    both = problem.restore(*((thresholds, nothing) if side else (nothing, thresholds)))
    return both[axis == "rows"]
