"""The search for parts where some entries are held: known profiles, or the batches' own parts.

The samples are the rows. The parts are the known ones, the learned ones, and then the batches' own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from nlrm_cli.host.clock import Clock
from nlrm_cli.kernels.arrays import Array, FactorPair, fractions_of, row_lengths
from nlrm_cli.kernels.factors import svd
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.alternation import Iterate, alternate
from nlrm_cli.nmf.constraints.held import Held
from nlrm_cli.nmf.constraints.nonnegative import Nonnegative
from nlrm_cli.nmf.plan import FEW_ENTRIES, LEAST_SHARE, TRIAL_STEPS, Plan
from nlrm_cli.nmf.rules import Rules
from nlrm_cli.nmf.search import Stop, factorize, in_units, polish, ranked
from nlrm_cli.nmf.starts import starts
from nlrm_cli.nmf.updates import Updates
from nlrm_cli.nmf.updates.hals import Hals
from nlrm_cli.nmf.updates.own_parts import OwnParts, spread
from nlrm_cli.solver.mixing.grouping import k_means, nearest
from nlrm_cli.storage.products import times, transposed_times
from nlrm_cli.storage.svd import SPARE

# Starts are told apart on so many samples at most, and a few more from every batch.
_TRIAL_SAMPLES, _FROM_EACH_BATCH = 6000, 30
# Learned parts start as those of a free fit that match no known one. It has at most this many more.
_MOST_TO_MATCH = 12
# The share of a sample that its batch's part starts with, and that every other part does. From
# less, the shared parts take up the batches before the batches' own can.
_OWN_SHARE, _OTHER_SHARE = 0.3, 0.03
_SETTLING_STEPS = 3


@dataclass(frozen=True, eq=False)
class Guide:
    known: Array  # a column for each profile, in the objective's units. NaN is free.
    batches: Array | None = None  # of each sample
    own: Array | None = None  # the batches' own profiles, likewise

    @property
    def batch_count(self) -> int:
        return 0 if self.own is None else self.own.shape[1]

    def held(self, learned: int) -> Array:
        """All the profiles."""
        free = np.full((len(self.known), learned), np.nan)
        return np.hstack([self.known, free, free[:, :0] if self.own is None else self.own])

    def allowed(self, samples: int, rank: int) -> Array:
        """Which parts each sample may use."""
        if self.batches is None:
            return np.broadcast_to(True, (samples, rank))
        return spread(
            np.ones((samples, rank - self.batch_count + 1), bool), self.batches, self.batch_count
        )

    def trial_rows(self, count: int, seed: int) -> Array:
        order = np.random.default_rng(seed).permutation(count)
        own = (
            order[self.batches[order] == k][:_FROM_EACH_BATCH]
            for k in range(self.batch_count)
            if self.batches is not None
        )
        return np.unique(np.concatenate([order[:_TRIAL_SAMPLES], *own]))

    def of_rows(self, rows: Array) -> "Guide":
        return self if self.batches is None else replace(self, batches=self.batches[rows])


def guided_search(objective: Objective, guide: Guide, plan: Plan, stop: Stop) -> Iterate:
    rows = guide.trial_rows(objective.a.shape[0], plan.seed)
    some, own = objective.sampled(rows), guide.of_rows(rows)
    trial = replace(plan, max_steps=min(TRIAL_STEPS, plan.max_steps))
    tried = ranked(
        [
            descended(some, own, start, trial, stop)
            for start in islice(_starts(some, own, plan), plan.starts)
        ]
    )
    best = ranked(
        [
            one if one.converged else descended(some, own, one[:2], plan, stop)
            for one in tried[: -(-len(tried) // 3)]
        ]
    )[0]
    if some is objective:
        return best
    return descended(objective, guide, _with_amounts(objective, guide, best.v), plan, stop)


def descended(
    objective: Objective, guide: Guide, start: FactorPair, plan: Plan, stop: Stop
) -> Iterate:
    """In `start` and in the answer, the batches' own amounts share one column."""
    learned = plan.rank - guide.known.shape[1] - guide.batch_count
    held = guide.held(learned)
    plan = replace(
        plan,
        profiles=replace(
            plan.profiles, constraint=Nonnegative() if np.isnan(held).all() else Held(held)
        ),
    )
    precision = (
        np.float32 if objective.a.nonzeros > FEW_ENTRIES / 10 and plan.tol > 1e-6 else np.float64
    )
    if guide.batches is None:
        return polish(objective, start, plan, stop, precision)
    if objective.is_least_squares:
        updates = OwnParts(objective.a, precision, guide.batches, guide.batch_count, plan.profiles)
        return alternate(
            updates, start, plan.tol / 2, lambda found: stop(found) or found.steps >= plan.max_steps
        )
    allowed, shared = guide.allowed(len(start[0]), plan.rank), plan.rank - guide.batch_count
    plan = replace(plan, amounts=Rules(Held(np.where(allowed, np.nan, 0).astype(np.float32))))
    found = polish(
        objective,
        (spread(start[0], guide.batches, guide.batch_count), start[1]),
        plan,
        stop,
        precision,
    )
    return found._replace(u=np.column_stack([found.u[:, :shared], found.u[:, shared:].sum(axis=1)]))


def _starts(objective: Objective, guide: Guide, plan: Plan) -> Iterator[FactorPair]:
    known = guide.known.shape[1]
    learned, free = plan.rank - guide.batch_count - known, np.isnan(guide.known)
    # Where a known profile has free entries, it too needs a learned one to start from.
    pool = min(learned + min(known, _MOST_TO_MATCH), *objective.a.shape)
    if not learned and not free.any():
        profiles = _matched(objective, guide, guide.known[:, :0], 0)
        yield _with_amounts(objective, guide, profiles)
    elif guide.batches is None:
        for profiles in _free_profiles(objective, replace(plan, rank=pool, profiles=Rules())):
            yield _with_amounts(objective, guide, _matched(objective, guide, profiles, learned))
    else:
        for start in _clustered(objective, guide, pool, plan.seed):
            if known or pool != learned:
                start = _with_amounts(
                    objective, guide, _matched(objective, guide, start[1][:, :pool], learned)
                )
            yield start


def _free_profiles(objective: Objective, plan: Plan) -> Iterator[Array]:
    x = objective.rough_svd(plan.rank, plan.seed, Clock())
    yield factorize(
        objective, x, replace(plan, max_steps=10 * TRIAL_STEPS), lambda found: False
    ).v.astype(float)
    for start in starts(objective.whitened(*x), plan.rank, 0, plan.seed):
        yield in_units(objective, start)[1]


def _clustered(objective: Objective, guide: Guide, count: int, seed: int) -> Iterator[FactorPair]:
    """Samples start in the part of their cluster, which is found with each batch's mean taken
    out."""
    assert guide.batches is not None
    even, (m, n), random = objective.surrogate(), objective.a.shape, np.random.default_rng(seed)
    depths = spread(
        (objective.expected[0] / objective.sizes[0][:, 0])[:, None],
        guide.batches,
        guide.batch_count,
    )
    depths /= np.maximum(row_lengths(depths.T), 1e-300)

    def centred(v: Array) -> Array:
        image = times(even, v)
        return np.asarray(image - depths @ (depths.T @ image))

    v = random.standard_normal((n, min(count + SPARE, m, n)))
    for _ in range(5):
        v = np.linalg.qr(transposed_times(even, centred(v)))[0]
    u, s, _ = svd(centred(v))
    points = (u * s)[:, :count]
    points /= np.maximum(row_lengths(points), 1e-300)[:, None]
    profiles = np.tile(objective.expected[1][:, None], count + guide.batch_count)
    while True:
        members = np.eye(count)[nearest(points, k_means(points, count, random, tries=4))]
        shares = np.column_stack([fractions_of(members + _OTHER_SHARE), np.full(m, _OWN_SHARE)])
        held = shares * objective.expected[0][:, None] / (1 + _OWN_SHARE)
        yield held, _settled_profiles(objective, guide, held, profiles)


def _settled_profiles(objective: Objective, guide: Guide, held: Array, profiles: Array) -> Array:
    """The updates begin with the amounts, which would forget their clusters beside even
    profiles."""
    assert guide.batches is not None
    left, right = objective.sizes
    updates = OwnParts(objective.surrogate(), np.float64, guide.batches, guide.batch_count, Rules())
    return np.asarray(
        updates.columns(held / left, profiles / right)[0] * right + LEAST_SHARE * profiles
    )


def _matched(objective: Objective, guide: Guide, pool: Array, learned: int) -> Array:
    """The known profiles, with free entries from their likes in the pool; then the rest of it."""
    mean, sizes = objective.expected[1][:, None], objective.sizes[1]
    pool = np.hstack([pool, np.tile(mean, max(learned - pool.shape[1], 0))]) + 1e-9 * mean
    given, held, known = (
        np.nan_to_num(guide.known) / sizes,
        ~np.isnan(guide.known),
        guide.known.copy(),
    )
    even = pool / sizes / row_lengths((pool / sizes).T)
    # A cosine on the held entries, or for a profile of zeros and blanks how little is at its zeros.
    on_held = np.sqrt(held.T @ even**2)
    cosines = given.T @ even / np.maximum(row_lengths(given.T)[:, None] * on_held, 1e-300)
    likeness = np.where(given.any(axis=0)[:, None], cosines, 1 - on_held)
    donors, left = np.tile(mean, known.shape[1]), np.ones(pool.shape[1], bool)
    for _ in range(min(pool.shape[1] - learned, known.shape[1])):
        k, j = np.unravel_index(likeness.argmax(), likeness.shape)
        donors[:, k], left[j], likeness[k], likeness[:, j] = pool[:, j], False, -1, -1
    scales = np.where(
        given.any(axis=0), given.sum(axis=0) / ((donors / sizes * held).sum(axis=0) + 1e-300), 1
    )
    own = guide.held(0)[:, known.shape[1] :]
    return np.hstack(
        [np.where(held, known, donors * scales), pool[:, left], np.where(np.isnan(own), mean, own)]
    )


def _with_amounts(objective: Objective, guide: Guide, profiles: Array) -> FactorPair:
    """By a few passes on the squared error, and with every part in use."""
    (left, right), shared = objective.sizes, profiles.shape[1] - guide.batch_count
    even, a = profiles.astype(float) / right, objective.surrogate()
    sizes = np.maximum(profiles.sum(axis=0, dtype=float), 1e-300)
    sizes = np.append(sizes[:shared], sizes[shared:].mean() if guide.batch_count else [])
    level = np.outer(objective.expected[0] * objective.expected[1].sum(), 1 / sizes / len(sizes))
    updates: Updates = Hals(a, np.float64)
    if guide.batches is not None:
        updates = OwnParts(a, np.float64, guide.batches, guide.batch_count, Rules())
    held = level / left
    for _ in range(_SETTLING_STEPS):
        held = updates.rows(held, even)
    return held * left + LEAST_SHARE * level, profiles
