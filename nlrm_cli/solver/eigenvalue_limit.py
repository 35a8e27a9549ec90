"""An upper limit on the sum of a large matrix's leading eigenvalues, from products alone.

Lanczos estimates come from below. Two things turn them into a limit: the errors of the vectors
that were found, and a limit on what was not found, from random probes.
"""

import math

import numpy as np

from nlrm_cli.arrays import EPSILON, Array, row_lengths
from nlrm_cli.solver.krylov import Operator, Ritz, block_lanczos

# Each probe falls further short than is allowed for with at most this probability, so all of them
# do with at most 16**-8, or 2e-10, at each step.
_PROBES, _MISS_PROBABILITY = 8, 1 / 16
_MOST_STEPS = 30
# Vectors found beyond the rank. They widen the gap to what the probes must rule out.
_SPARE, _STEPS_FOR_SPARES = 4, 8


def most_captured(
    apply: Operator, rough: Operator, roughness: float, v: Array, rank: int, enough: float
) -> float:
    """The limit for the `rank` largest, aiming to be within `enough` of their true sum.

    `v` is a guess at their vectors. `rough` is a quicker `apply`, whose singular values (the roots
    of its eigenvalues) are off by at most `roughness`.
    """
    # Not the run's seed: the probes have to be independent of the start that found `v`.
    random = np.random.default_rng([len(v), rank, 1])
    start = np.hstack([v, random.standard_normal((len(v), rank + _SPARE - v.shape[1]))])
    for step, ritz in enumerate(block_lanczos(apply, start, most_blocks=6)):
        errors, values = (
            row_lengths(ritz.errors.T),
            np.maximum(ritz.values, EPSILON * ritz.values[0]),
        )
        found = (errors**2 / values)[:rank].sum() <= enough / 10
        clear = errors.max() <= (values[rank - 1] - values[-1]) / 8 or step >= _STEPS_FOR_SPARES
        if (found and clear) or step == _MOST_STEPS:
            break

    def outside(x: Array) -> Array:
        return np.asarray(x - ritz.vectors @ (ritz.vectors.T @ x))

    probes = random.standard_normal((len(v), _PROBES))
    search = block_lanczos(lambda x: outside(rough(outside(x))), probes, _MOST_STEPS + 1)
    limit = math.inf
    for steps, rest in enumerate(search, start=1):
        # Kuczyński and Woźniakowski (1992): how far Lanczos from a random start can fall short.
        odds = 1.648 * math.sqrt(len(v)) / _MISS_PROBABILITY
        shortfall = 0 if rest.exact else (math.log(odds) / (2 * steps - 1)) ** 2
        if shortfall < 1:
            largest = (math.sqrt(max(rest.values[0], 0)) + roughness) ** 2
            limit = _join(ritz, rank, largest / (1 - shortfall))
            if limit - _join(ritz, rank, largest) <= enough or steps == _MOST_STEPS:
                break
    return limit


def _join(ritz: Ritz, rank: int, outside: float) -> float:
    """The limit from the Ritz block H, its coupling E to the rest C, and C's limit.

    For any d > 0, [[H, Eᵀ], [E, C]] <= diag(H + EᵀE / d, C + d).
    """
    coupling = ritz.errors.T @ ritz.errors
    size = max(math.sqrt(np.trace(coupling) / rank), EPSILON * ritz.values[0])
    limits = []
    for d in [size / 4, size, 4 * size, 16 * size, max(ritz.values[rank - 1] - outside, size)]:
        inside = np.linalg.eigvalsh(np.diag(ritz.values) + coupling / d)[-rank:]
        limits.append(np.maximum(inside, outside + d).sum())
    return float(min(limits))
