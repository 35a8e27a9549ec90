"""The rank after which the singular values drop onto a floor of noise."""

import numpy as np

from nlrm_cli.kernels.arrays import Array

# Noise has singular values that lie close together. A drop marks the rank when it is at least this
# ratio, and on a logarithmic scale twice what the next few values fall together.
_LEAST_DROP = 1.5
_FLOOR_LENGTH = 5
# The first value of nonnegative data always towers, so the floor after it has to be level outright.
_LEVEL_FLOOR = 1.3
# With too few values after it to show a floor, or among the last values of all, which scatter.
_DROP_WITHOUT_FLOOR = 4
_DROP_AT_THE_END = 1000
# Under the mean of a large matrix the floor is smooth, and a faint drop shows. It is at least this
# ratio, and this many times the steps on the floor, which noise alone does not reach.
_FAINT_DROP = 1.03
_CLEAR_STEP = 8
_REDUNDANT_SHARE = 0.2


def rank_at_drop(s: Array, full_rank: int) -> int | None:
    """Return the rank that the values suggest, if any.

    The first value is the data's mean, and the drop after it can hide a smaller one that counts.
    """
    at_drop = find_drop(s, full_rank)
    return (_end_of_the_signal(s) or at_drop) if at_drop in (1, None) else at_drop


def _end_of_the_signal(s: Array) -> int | None:
    """Return the last j whose value stands clear of the next, beside the steps between the later
    ones.
    """
    steps = -np.diff(np.log(s[s > 0]))
    for j in range(min(len(steps) - _FLOOR_LENGTH, len(steps) // 2), 1, -1):
        if steps[j - 1] > max(
            _CLEAR_STEP * steps[j : j + 2 * _FLOOR_LENGTH].mean(), np.log(_FAINT_DROP)
        ):
            return j
    return None


def find_drop(s: Array, full_rank: int) -> int | None:
    """Return the last j after which the values drop onto a floor."""
    real = int((s > 1e-12 * s[0]).sum())
    if real < len(s):
        # A few lines that are sums of others leave zeros at the very end, which are not the rank.
        redundant = len(s) == full_rank and len(s) - real <= max(1, _REDUNDANT_SHARE * len(s))
        return (redundant and real > 1 and find_drop(s[:real], real)) or real or None
    logs = np.log(s)
    for j in range(len(s) - 1, 0, -1):
        drop = logs[j - 1] - logs[j]
        floor = logs[j : j + _FLOOR_LENGTH + 1]
        fall = floor[0] - floor[-1]
        least = _LEAST_DROP
        if len(floor) < 3:
            least = _DROP_AT_THE_END if j == 1 or j >= full_rank - 2 else _DROP_WITHOUT_FLOOR
        elif j == 1 and fall > np.log(_LEVEL_FLOOR):
            least = _DROP_AT_THE_END
        if drop >= max(np.log(least), 2 * fall):
            # So do totals that were rounded.
            at_the_end = j >= full_rank - max(1, _REDUNDANT_SHARE * full_rank)
            return (at_the_end and j > 1 and find_drop(s[:j], j)) or j
    return None
