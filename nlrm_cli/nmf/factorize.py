"""NMF by way of a matrix X that already has a low rank.

On X an iteration costs O((m + n) r²) and reads no data, so several starts are tried there, where
the noise is even. The best is then polished on A under the real loss.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from nlrm_cli.kernels.arrays import Factors, Precision
from nlrm_cli.kernels.factors import Svd
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.alternation import Iterate, alternate
from nlrm_cli.nmf.penalties.min_volume import WEAK_STRENGTH, MinVolume
from nlrm_cli.nmf.starts import starts
from nlrm_cli.nmf.updates import Hals, updates_for

# Many starts are tried where a step takes under so many multiplications, and they cost next to
# nothing. With the usual few, small tables end in a poor minimum now and then.
_USUAL_STARTS, _MANY_STARTS, _WORK_FOR_MANY = 5, 40, 4e6
# Steps that tell the starts apart. After fewer, the quickest wins, not the best. Half of the starts
# are dropped a third of the way.
_TRIAL_STEPS = 30
# A itself stands in for X where it is small, and has at most this many entries for each of X's.
_FEW_ENTRIES, _ENTRIES_FOR_EACH = 2e6, 5
# The purest samples make the most readable parts, so another start has to fit better by this
# share of the loss, beyond what is merely slower convergence.
_CLEARLY_BETTER = 1e-5
# Under any loss but the plain one, X says little of which start will end best. So as many are
# tried on A as take this many multiplications in a step, and the best third are finished.
_WORK_FOR_TRIALS = 5e8
# Where a step takes under so many multiplications, the winner goes on for a while under this share
# of the tolerance, which carries it over a plateau.
_WORK_FOR_MORE, _FINER = 3e7, 0.01
# Under KL, no entry of a start is below this share of the rank-one estimate.
_LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Search:
    rank: int
    sample_side: int
    starts: int
    seed: int
    tol: float
    max_steps: int
    volume: MinVolume | None = None
    tried_on_a: bool = True  # whether starts may also be tried on A itself
    readable: bool = False  # whether, of fits that are all but equal, the most compact is wanted


def factorize(
    objective: Objective,
    x: Factors,
    search: Search,
    stop: Callable[[Iterate], bool] = lambda found: False,
    more_starts: Sequence[Factors] = (),
) -> Iterate:
    """`stop` sees each step on A, and may end it."""
    even, volume = objective.evened(*x), search.volume
    precision = precision_for(objective, even, search.tol)
    a = objective.a
    entries = a.nonzeros if a.sparse else math.prod(a.shape)
    direct = objective.plain and entries <= min(
        _FEW_ENTRIES, _ENTRIES_FOR_EACH * (even.u.size + even.v.size)
    )
    on_x = Hals(a if direct else (even.u * even.s, even.v), precision, threads=a.threads)
    even_volume = volume and replace(volume, noise=np.ones_like(volume.noise))

    def run_on_x(start: Factors, steps: int, penalty: MinVolume | None) -> Iterate:
        def done(found: Iterate) -> bool:
            return (direct and stop(found)) or found.steps >= steps

        return alternate(on_x, start, search.tol, done, penalty)

    def run_on_a(start: Factors, steps: int) -> Iterate:
        return polish(objective, start, replace(search, max_steps=steps), stop, precision)

    affordable = _WORK_FOR_TRIALS / work_in_a_step(objective, search.rank)
    may_try = search.tried_on_a and not objective.plain
    on_a = max(int(min(affordable, search.starts - 2)), 0) * may_try
    candidates = starts(even, search.rank, search.sample_side, search.seed)
    first_starts = list(islice(candidates, search.starts - on_a))
    trials = _ranked([run_on_x(start, _TRIAL_STEPS // 3, even_volume) for start in first_starts])
    trials = [
        run_on_x(trial[:2], 2 * _TRIAL_STEPS // 3, even_volume)
        for trial in trials[: max(len(trials) // 2, 1)]
    ]
    best = _ranked(trials)[0]
    if not direct:
        best = run_on_x(best[:2], 2 * _TRIAL_STEPS, even_volume)
    if search.readable and not volume and (weak := _tie_breaker(objective, even, search)):
        compact = run_on_x(first_starts[0], 3 * _TRIAL_STEPS, weak)
        profiles = compact[:2][weak.side]
        cost = compact.value - weak.value(profiles) - best.value
        if cost < weak.strength and weak.prefers(profiles, best[:2][weak.side]):
            best, search = compact, replace(search, volume=weak)
    chosen, finished = [_in_units(objective, best[:2])], list[Iterate]()
    if on_a:
        chosen += [_in_units(objective, start) for start in islice(candidates, on_a)]
        tried = [run_on_a(start, min(_TRIAL_STEPS, search.max_steps)) for start in chosen]
        ahead = _ranked(tried)[: -(-len(tried) // 3)]
        finished = [trial for trial in ahead if trial.converged]
        chosen = [trial[:2] for trial in ahead if not trial.converged]
    finished += [run_on_a(start, search.max_steps) for start in (*chosen, *more_starts)]
    best, cheap = _ranked(finished)[0], work_in_a_step(objective, search.rank) <= _WORK_FOR_MORE
    if cheap and objective.plain and search.tried_on_a and best.converged:
        steps = min(_TRIAL_STEPS, search.max_steps - best.steps)
        finer = replace(search, tol=_FINER * search.tol, max_steps=steps)
        more = polish(objective, best[:2], finer, stop, precision) if steps else best
        if more.value < best.value:
            return more._replace(steps=best.steps + more.steps, converged=True)
    return best


def polish(
    objective: Objective,
    start: Factors,
    search: Search,
    stop: Callable[[Iterate], bool],
    precision: Precision = np.float32,
) -> Iterate:
    def done(found: Iterate) -> bool:
        return stop(found) or found.steps >= search.max_steps

    return alternate(updates_for(objective, precision), start, search.tol / 2, done, search.volume)


def _tie_breaker(objective: Objective, x: Svd, search: Search) -> MinVolume | None:
    """Where even the last component outweighs all the noise, very different parts can fit alike."""
    rank, side = search.rank, 1 - search.sample_side
    noise = objective.a.norm**2 - float(x.s[:rank] @ x.s[:rank])
    if not objective.plain or not 1 < rank <= len(x.s) or not 0 < noise < x.s[rank - 1] ** 2:
        return None
    return MinVolume(side, WEAK_STRENGTH * noise, np.ones(objective.a.shape[side]))


def usual_starts(objective: Objective, rank: int) -> int:
    cheap = objective.plain and work_in_a_step(objective, rank) <= _WORK_FOR_MANY
    return _MANY_STARTS if cheap else _USUAL_STARTS


def work_in_a_step(objective: Objective, rank: int) -> int:
    a = objective.a
    entries = a.nonzeros if a.sparse and objective.loss.at_zero else math.prod(a.shape)
    return entries * max(rank, 10) ** 2


def precision_for(objective: Objective, x: Svd, tol: float) -> Precision:
    """float32, unless the changes that have to be seen would drown in its rounding."""
    a = objective.a
    unexplained = 1 - float(x.s @ x.s) / a.norm**2 if objective.plain else 0.0
    large = math.prod(a.shape) > 1e6 and not objective.plain
    return np.float32 if tol * unexplained > 3e-7 or (large and tol > 1e-6) else np.float64


def _ranked(found: list[Iterate]) -> list[Iterate]:
    """Best first, with a head start for the one that came first."""
    return sorted(found, key=lambda one: one.value * (1 - _CLEARLY_BETTER * (one is found[0])))


def _in_units(objective: Objective, even: Factors) -> Factors:
    u, v = (side * size for side, size in zip(even, objective.sizes, strict=True))
    if not objective.loss.positive:
        return u, v
    u, v = (
        np.maximum(side, _LEAST_SHARE * np.outer(expected / expected.sum(), side.sum(axis=0)))
        for side, expected in zip((u, v), objective.expected, strict=True)
    )
    return u, v
