"""The parts again, from resampled samples.

Each refit gives the samples random multiplicities, as in Rubin, "The Bayesian bootstrap", Annals of
Statistics, 1981, and starts afresh. It works mostly on an SVD of higher rank than the parts', which
holds the directions that a doubtful part could just as well have taken.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair, oriented, row_lengths
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.nmf.plan import Plan
from nlrm_cli.storage.matrix import Rescaled


def refit(
    objective: Objective,
    plan: Plan,
    fit: Callable[[Objective, FactorPair, Plan], Iterate],
    wider: FactorPair,
    number: int,
) -> Array:
    """The profiles. `wider` is that SVD."""
    side, quick = plan.sample_side, replace(plan.for_refits(objective), seed=plan.seed + number + 1)
    counts = np.random.default_rng([plan.seed, number, 1]).exponential(size=len(wider[side]))
    resampled, multipliers = _resampled(objective, side, np.maximum(counts, 1e-3))
    x = wider[0] * multipliers[0][:, None], wider[1] * multipliers[1][:, None]
    return fit(resampled, x, quick)[:2][1 - side]


def likeness(objective: Objective, profiles: Array, others: Array, sample_side: int) -> Array:
    """The cosine of each profile with its match among the others, where the noise is even."""
    ours, theirs = (directions(objective, side, sample_side) for side in (profiles, others))
    cosines = np.minimum(ours.T @ theirs, 1)
    matches = cosines.argmax(axis=1)
    if len(set(matches.tolist())) < len(matches):  # seldom, and the import is slow
        from scipy.optimize import linear_sum_assignment

        matches = linear_sum_assignment(cosines, maximize=True)[1]
    return np.asarray(cosines[np.arange(len(matches)), matches])


def directions(objective: Objective, profiles: Array, sample_side: int) -> Array:
    even = profiles / objective.sizes[1 - sample_side]
    return np.asarray(even / np.maximum(row_lengths(even.T), 1e-300))


def _resampled(objective: Objective, side: int, counts: Array) -> tuple[Objective, FactorPair]:
    """Counting a sample c times is the same as multiplying it by a root of c."""
    a, degree = objective.a, objective.loss.degree
    own, other = counts ** (1 / degree), np.ones(a.shape[1 - side])
    rows, columns = oriented(side, own, other)
    view = Rescaled(a, rows, columns)
    view.with_sizes(math.sqrt(a.line_squares[side] @ own**2), a.nonzeros, a.line_squares)
    expected = objective.expected[0] * rows, objective.expected[1] * columns
    noise = objective.noise[0] * rows ** (2 - degree), objective.noise[1] * columns ** (2 - degree)
    return replace(objective, a=view, expected=expected, noise=noise), (rows, columns)
