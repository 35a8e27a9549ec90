"""How alike two sets of profiles are, once they are whitened."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, row_lengths
from nlrm_cli.nmf.model import NmfModel


def directions(model: NmfModel, profiles: Array) -> Array:
    """Return the whitened profiles at length 1."""
    whitened = profiles / model.whitening.features
    return np.asarray(whitened / np.maximum(row_lengths(whitened.T), 1e-300))


def matched_cosines(model: NmfModel, profiles: Array, others: Array) -> Array:
    """Return the cosine of each profile with its match among the others, one to one."""
    cosines = np.minimum(directions(model, profiles).T @ directions(model, others), 1)
    matches = cosines.argmax(axis=1)
    if len(set(matches.tolist())) < len(matches):  # seldom, and the import is slow
        from scipy.optimize import linear_sum_assignment

        _, matches = linear_sum_assignment(cosines, maximize=True)
    return np.asarray(cosines[np.arange(len(matches)), matches])
