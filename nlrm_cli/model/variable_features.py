"""The features that vary most, beside others of a like mean, once all samples have one total."""

from dataclasses import replace

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.problem import Problem
from nlrm_cli.storage.cleaning import Multiplied
from nlrm_cli.storage.survey import survey

# A feature that fewer samples have shows no variance worth the name.
_LEAST_SAMPLES = 10
# The trend of variance with the mean is a median over bins: at most so many, of at least so many.
_MOST_BINS = 40
_LEAST_IN_A_BIN = 20


def variable_features(problem: Problem, count: int) -> Array:
    """Return the sorted places of so many features. The problem's stored rows are its samples."""
    a = problem.matrix
    samples, features = (problem.as_fitted.rows, problem.as_fitted.columns)
    if (features.nonzeros > 0).sum() <= count:
        return np.flatnonzero(features.nonzeros)
    even = Multiplied(1 / np.where(samples.sums > 0, samples.sums, np.inf))
    totals = survey(a.cleaned(replace(a.cleaning, scaling=even))).columns
    observed = np.maximum((samples.sums > 0).sum() - totals.holes, 1)
    means = totals.sums / observed
    variances = totals.squares / observed - means**2
    seen = np.flatnonzero(
        (features.nonzeros >= min(_LEAST_SAMPLES, len(samples.sums) / 10))
        & (means > 0)
        & (variances > 0)
    )
    if not len(seen):
        return np.flatnonzero(features.nonzeros)
    level = np.log(means[seen])
    spread = np.log(variances[seen] / means[seen])
    bins = np.array_split(np.argsort(level), np.clip(len(seen) // _LEAST_IN_A_BIN, 1, _MOST_BINS))
    middles = np.array(
        [(np.median(level[members]), np.median(spread[members])) for members in bins]
    )
    trend = np.interp(level, middles[:, 0], middles[:, 1])
    return np.sort(seen[np.argsort(trend - spread, kind="stable")[:count]])
