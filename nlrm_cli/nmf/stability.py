"""How far each part survives a refit on resampled samples.

Each refit gives the samples random multiplicities, as in Rubin, "The Bayesian bootstrap", Annals of
Statistics, 1981, and starts afresh. It works mostly on an SVD of higher rank than the parts', which
holds the directions that a doubtful part could just as well have taken.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nlrm_cli.kernels.arrays import Array, Factors, row_lengths
from nlrm_cli.kernels.blocks import Block, stored_rows, with_stored
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.factorize import Search, factorize, work_in_a_step
from nlrm_cli.storage.matrix import View

_STARTS = 3
# A refit takes as many steps on A as cost this many multiplications, within limits. With fewer,
# it stays near its start on the SVD, which under KL differs a little from the true optimum.
_WORK_ON_A, _LEAST_STEPS, _MOST_STEPS = 1e9, 1, 100
_TOL = 1e-3


def stabilities(
    objective: Objective,
    wider: Factors,
    profiles: Array,
    search: Search,
    refits: int,
    announce: Callable[[int], None],
) -> Array:
    """The mean cosine of each profile with its match, where the noise is even."""
    from scipy.optimize import linear_sum_assignment

    side = search.sample_side
    steps = min(
        max(int(_WORK_ON_A / work_in_a_step(objective, search.rank)), _LEAST_STEPS), _MOST_STEPS
    )
    quick = replace(
        search, starts=_STARTS, tol=max(search.tol, _TOL), max_steps=steps, tried_on_a=False
    )
    ours, total = directions(objective, profiles, side), np.zeros(search.rank)
    for number in range(refits):
        announce(number)
        counts = np.random.default_rng([search.seed, number, 1]).exponential(size=len(wider[side]))
        resampled, multipliers = _resampled(objective, side, np.maximum(counts, 1e-3))
        x = wider[0] * multipliers[0][:, None], wider[1] * multipliers[1][:, None]
        found = factorize(resampled, x, replace(quick, seed=search.seed + number + 1))
        cosines = ours.T @ directions(objective, found.u if side else found.v, side)
        total += cosines[linear_sum_assignment(cosines, maximize=True)]
    return np.asarray(np.minimum(total / refits, 1))


def directions(objective: Objective, profiles: Array, sample_side: int) -> Array:
    even = profiles / objective.sizes[1 - sample_side]
    return np.asarray(even / np.maximum(row_lengths(even.T), 1e-300))


def _resampled(objective: Objective, side: int, counts: Array) -> tuple[Objective, Factors]:
    """Counting a sample c times is the same as multiplying it by a root of c."""
    a, degree = objective.a, objective.loss.degree
    own, other = counts ** (1 / degree), np.ones(a.shape[1 - side])
    rows, columns = (other, own) if side else (own, other)
    view = View(a, _multiplied, (rows,), (columns,))
    view.holes, view.weighted, view.nonzeros = a.holes, a.weighted, a.nonzeros
    view.norm = math.sqrt(a.line_squares[side] @ own**2)
    expected = objective.expected[0] * rows, objective.expected[1] * columns
    noise = objective.noise[0] * rows ** (2 - degree), objective.noise[1] * columns ** (2 - degree)
    return replace(objective, a=view, expected=expected, noise=noise), (rows, columns)


def _multiplied(block: Block, rows: Array, columns: Array) -> Block:
    values = block.values
    rows, columns = rows.astype(values.dtype), columns.astype(values.dtype)
    if isinstance(values, np.ndarray):
        return block._replace(values=values * rows[:, None] * columns)
    return Block(
        with_stored(values, values.data * rows[stored_rows(values)] * columns[values.indices])
    )
