"""An upper limit on the sum of a large matrix's leading eigenvalues, from products alone.

Lanczos estimates come from below. Two things turn them into a limit: the errors of the vectors
that were found, and a limit on what was not found, from random probes.
"""

import math

import numpy as np

from nlrm_cli.kernels.arrays import EPSILON, Array
from nlrm_cli.kernels.factors import eigenvalues
from nlrm_cli.kernels.krylov import Operator, block_lanczos

# Each probe falls further short than is allowed for with at most this probability, so all of them
# do with at most 16**-8, or 2e-10, at each step.
_PROBES = 8
_MISS_PROBABILITY = 1 / 16
_MOST_STEPS = 30
# While the probes may fall short by more than this, working out the limit is seldom worth it.
_USEFUL_SHORTFALL = 0.6
# Steps that the vectors beyond the rank may take to settle. They widen the gap to what the probes
# must rule out.
_STEPS_FOR_SPARES = 4


def most_captured(
    apply: Operator,
    rough: Operator,
    roughness: float,
    basis: Array,
    rank: int,
    enough: float,
    useless: float = math.inf,
) -> float:
    """Return the limit for the `rank` largest, aiming to be within `enough` of their true sum.

    `basis` is a guess at their vectors and a few more. `rough` is a quicker `apply`, whose singular
    values (the roots of its eigenvalues) are off by at most `roughness`. Once the sum is seen to
    exceed `useless`, the limit is infinite.
    """
    for step, ritz in enumerate(block_lanczos(rough, basis, most_blocks=4)):
        if ritz.values[:rank].sum() > useless:
            return math.inf
        squares = np.diag(ritz.coupling())
        values = np.maximum(ritz.values, EPSILON * ritz.values[0])
        is_accurate = (squares / values)[:rank].sum() <= enough / 4
        has_a_gap = squares.max() <= ((values[rank - 1] - values[-1]) / 8) ** 2
        if (is_accurate and (has_a_gap or step >= _STEPS_FOR_SPARES)) or step == _MOST_STEPS:
            break
    n = len(basis)
    rounding = 2 * roughness * math.sqrt(rank * values[:rank].sum())
    if rounding > enough / 2:
        ritz = next(block_lanczos(apply, ritz.vectors(), most_blocks=1))
        rounding = 0.0
    enough -= rounding
    vectors = ritz.vectors()
    coupling = ritz.coupling()
    # Not the run's seed: the probes have to be independent of the start that found `basis`.
    random = np.random.default_rng([n, rank, 1])

    def outside(x: Array) -> Array:
        return np.asarray(x - vectors @ (vectors.T @ x))

    probes = random.standard_normal((n, _PROBES))
    search = block_lanczos(lambda x: outside(rough(outside(x))), probes, _MOST_STEPS + 1)
    limit = math.inf
    for steps, rest in enumerate(search, start=1):
        # Kuczyński and Woźniakowski (1992): how far Lanczos from a random start can fall short.
        odds = 1.648 * math.sqrt(n) / _MISS_PROBABILITY
        shortfall = 0 if rest.exact else (math.log(odds) / (2 * steps - 1)) ** 2
        if shortfall < _USEFUL_SHORTFALL or steps == _MOST_STEPS:
            largest = (math.sqrt(max(rest.values[0], 0)) + roughness) ** 2
            limit = _join(ritz.values, coupling, rank, largest / (1 - shortfall))
            if (
                limit - _join(ritz.values, coupling, rank, largest) <= enough
                or steps == _MOST_STEPS
            ):
                break
    # The root of this sum is a norm, which the errors of `rough` move by no more than their own.
    return (math.sqrt(limit) + math.sqrt(rank) * roughness) ** 2 if rounding else limit


def _join(values: Array, coupling: Array, rank: int, outside: float) -> float:
    """Return the limit from the Ritz block H, its coupling EᵀE to the rest C, and C's limit.

    For any d > 0, [[H, Eᵀ], [E, C]] <= diag(H + EᵀE / d, C + d).
    """
    size = max(math.sqrt(np.trace(coupling) / rank), EPSILON * values[0])
    limits = []
    for d in [size / 4, size, 4 * size, 16 * size, max(values[rank - 1] - outside, size)]:
        inside = eigenvalues(np.diag(values) + coupling / d)[:rank]
        limits.append(np.maximum(inside, outside + d).sum())
    return float(min(limits))
