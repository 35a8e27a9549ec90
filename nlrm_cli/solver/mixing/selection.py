"""Which few of many parts each sample needs.

A sample minimises its deviance plus a price for every part in use, by moves that drop, add or swap
one. Wald's and Rao's statistics say which moves to try, and the deviance itself decides.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, even_slices
from nlrm_cli.kernels.blocks import Block, Partial, combine
from nlrm_cli.kernels.nnls import nonnegative_qp
from nlrm_cli.model.dispersion import LIKELIHOODS, Dispersion, Gaussian
from nlrm_cli.model.objective import Objective

# Alone, a part costs this times the logarithm of their number. Less lets in false parts, and more
# loses faint ones.
_PRICE_ALONE = 2.5
# Pooled, it costs this plus twice the log odds against it. The odds are found in a few rounds,
# which begin from a price that errs towards too many parts.
_POOLED_PRICE, _FIRST_POOLED_PRICE, _ROUNDS = 4.0, 6.0, 4
# The noise is measured beside at most so many parts, at Akaike's price. More would fit the noise.
_MOST_AT_FIRST, _AKAIKE = 16, 2.0
_ADDITIONS_TRIED = 2
_LEAST_GAIN = 0.05  # of deviance. Under this, moves would follow the fits' own inaccuracy.
_PIECE_ENTRIES = 2**21


class Selection(NamedTuple):
    """`prevalence` is the share of samples that have each part, where they are pooled."""

    pooled: bool
    prevalence: Array | None = None


class Selected(NamedTuple):
    amounts: Array
    prevalence: Array | None


def select(
    objective: Objective,
    profiles: Array,
    side: int,
    rule: Selection,
    allowed: Array,
    optional: Array,
) -> Selected:
    """Amounts that are zero for the parts left out. Parts that are not `optional` cost nothing."""
    a, likelihood = objective.a, LIKELIHOODS[objective.loss.name]
    shared = profiles.T.copy(), likelihood, 2.0**a.cleaning.weight_exponent
    rich, unit, overdispersion = a.map_lines(
        side, _rich_in_pieces, (allowed,), (optional, *shared)
    ).stacked

    def chosen(start: Array, prices: Array) -> Array:
        linewise = allowed, start, unit, overdispersion
        return a.map_lines(side, _chosen_in_pieces, linewise, (prices * optional, *shared)).stacked[
            0
        ]

    if not rule.pooled:
        return Selected(
            chosen(rich, _PRICE_ALONE * math.log(max(optional.sum(), 3)) * optional), None
        )
    if (prevalence := rule.prevalence) is None:
        found, prices = rich, _FIRST_POOLED_PRICE * optional
        for _ in range(_ROUNDS):
            found = chosen(found, prices)
            prevalence = ((found > 0).sum(axis=0) + 0.5) / (len(found) + 1)
            prices = _pooled_prices(prevalence)
    assert prevalence is not None
    # From the rich start again, so that `transform` takes the very same path.
    return Selected(chosen(rich, _pooled_prices(prevalence)), prevalence)


def _pooled_prices(prevalence: Array) -> Array:
    return np.asarray(np.maximum(_POOLED_PRICE + 2 * np.log(1 / prevalence - 1), 0))


def _pieces(
    block: Block, allowed: Array, profiles: Array, likelihood: Gaussian, weight: float
) -> "Iterator[tuple[slice, _Samples]]":
    count, n = profiles.shape
    for rows in even_slices(
        len(allowed), _PIECE_ENTRIES // (min(count, _MOST_AT_FIRST) * n + count**2)
    ):
        a, w = block.tile(rows)
        w = w if block.weights is None else w * weight
        yield (
            rows,
            _Samples(
                a,
                w,
                allowed[rows],
                likelihood.floor(a),
                likelihood.first_guess(a, w),
                profiles,
                likelihood,
            ),
        )


def _rich_in_pieces(block: Block, allowed: Array, optional: Array, *shared: Any) -> Partial:
    return combine(samples.rich(optional) for _, samples in _pieces(block, allowed, *shared))


def _chosen_in_pieces(
    block: Block,
    allowed: Array,
    start: Array,
    unit: Array,
    overdispersion: Array,
    prices: Array,
    *shared: Any,
) -> Partial:
    return combine(
        Partial(
            (
                replace(samples, dispersion=Dispersion(unit[rows], overdispersion[rows])).chosen(
                    start[rows], prices, _ADDITIONS_TRIED
                ),
            )
        )
        for rows, samples in _pieces(block, allowed, *shared)
    )


@dataclass(frozen=True, eq=False)
class _Samples:
    a: Array
    w: Array
    allowed: Array
    floor: Array
    dispersion: Dispersion
    profiles: Array  # as rows
    likelihood: Gaussian

    def taking(self, rows: Array) -> "_Samples":
        dispersion = Dispersion(self.dispersion.unit[rows], self.dispersion.overdispersion[rows])
        return _Samples(
            self.a[rows],
            self.w[rows],
            self.allowed[rows],
            self.floor[rows],
            dispersion,
            self.profiles,
            self.likelihood,
        )

    def rich(self, optional: Array) -> Partial:
        """A generous choice of parts, and the scatter that is left beside it."""
        count = len(self.profiles)
        x = (np.abs(self.a) + np.abs(self.a).mean(axis=1, keepdims=True)) / 2 + self.floor
        for _ in range(3):
            weights = self._precision(x)
            gram = np.array([(self.profiles * own) @ self.profiles.T for own in weights])
            found = nonnegative_qp(
                np.zeros(self.allowed.shape),
                -(weights * self.a) @ self.profiles.T,
                gram,
                self.allowed,
            )
            x = self._damped(found, x)
        most = min(_MOST_AT_FIRST, count, max(self.a.shape[1] // 2, 1))
        sizes = np.where(
            optional, found * self.profiles.sum(axis=1), np.where(found > 0, np.inf, 0)
        )
        found = self.fitted(found, (sizes >= np.sort(sizes)[:, -most, None]) & (found > 0), 3)
        for _ in range(2):
            found = self._with_scatter(found).chosen(found, _AKAIKE * optional, 0)
        return Partial((found, *self._with_scatter(found).dispersion))

    def chosen(self, start: Array, prices: Array, swaps: int) -> Array:
        found, rows = self.fitted(start, start > 0, 3), np.arange(len(start))
        while len(rows):
            own, now = self.taking(rows), found[rows]
            lost, won = own._estimates(now)
            trials = [now, own._toggled(now, (lost - prices).argmin(axis=1))]
            for added in np.argsort(prices - won, axis=1).T[: max(swaps, 1)]:
                trials.append(more := own._toggled(now, added))
                if swaps:
                    lost = own._estimates(more)[0] - prices
                    lost[np.arange(len(rows)), added] = np.inf
                    trials.append(own._toggled(more, lost.argmin(axis=1)))
            costs = np.array([own._deviance(trial) + (trial > 0) @ prices for trial in trials])
            gains = costs.min(axis=0) < costs[0] - _LEAST_GAIN
            found[rows[gains]] = np.array(trials)[costs.argmin(axis=0), np.arange(len(rows))][gains]
            rows = rows[gains]
        return found

    def fitted(self, start: Array, used: Array, steps: int) -> Array:
        """By Fisher scoring, with only the parts that are `used`."""
        x, found = self._fit(start), np.zeros(used.shape)
        places, live, design = self._packed(used)
        for _ in range(steps):
            weighted = design * self._precision(x)[:, None]
            cross, gram = (
                (weighted @ self.a[..., None])[..., 0],
                weighted @ design.transpose(0, 2, 1),
            )
            np.put_along_axis(found, places, nonnegative_qp(0 * cross, -cross, gram, live), 1)
            x = self._damped(found, x)
        return found

    def _toggled(self, now: Array, part: Array) -> Array:
        used = (now > 0) ^ (np.arange(now.shape[1]) == part[:, None]) & self.allowed
        return self.fitted(now, np.where(used.any(axis=1, keepdims=True), used, now > 0), 2)

    def _estimates(self, now: Array) -> tuple[Array, Array]:
        """The deviance that dropping each part would lose, and that adding each would win."""
        x, (places, live, design) = self._fit(now), self._packed(now > 0)
        weights, lost = self._precision(x), np.full(now.shape, np.inf)
        overlaps = (design * weights[:, None]) @ self.profiles.T
        gram = np.take_along_axis(overlaps, places[:, None], 2) * live[:, None]
        diagonal = np.einsum("ikk->ik", gram)
        diagonal += 1e-10 * diagonal + (diagonal <= 0)
        inverse = np.linalg.inv(gram)
        wald = np.take_along_axis(now, places, 1) ** 2 / np.einsum("ikk->ik", inverse)
        np.put_along_axis(lost, places, np.where(live, wald, np.inf), 1)
        whole = weights @ (self.profiles**2).T
        fresh = np.maximum(
            whole - (overlaps * (inverse @ overlaps)).sum(axis=1), 1e-12 * whole + 1e-300
        )
        won = np.maximum((weights * (self.a - x)) @ self.profiles.T, 0) ** 2 / fresh
        return lost, np.where((now > 0) | ~self.allowed, -np.inf, won)

    def _packed(self, used: Array) -> tuple[Array, Array, Array]:
        """Each sample's parts in use, padded to the longest list: their places and profiles."""
        places = np.argsort(~used, axis=1, kind="stable")[:, : max(used.sum(axis=1).max(), 1)]
        live = np.take_along_axis(used, places, 1)
        padded = np.vstack([self.profiles, 0 * self.profiles[0]])
        return places, live, padded.take(np.where(live, places, -1), axis=0)

    def _with_scatter(self, found: Array) -> "_Samples":
        freedom = np.maximum((self.w > 0).sum(axis=1) - (found > 0).sum(axis=1), 1)[:, None]
        return replace(
            self, dispersion=self.likelihood.estimated(self.a, self.w, self._fit(found), freedom)
        )

    def _fit(self, found: Array) -> Array:
        return np.asarray(found @ self.profiles + self.floor)

    def _damped(self, found: Array, before: Array) -> Array:
        """Under KL, an entry of the fit that falls to nothing at once would take all the weight."""
        return np.asarray(np.maximum(self._fit(found), 0.2 * before * (self.floor > 0)))

    def _precision(self, x: Array) -> Array:
        return self.likelihood.precision(self.a, self.w, x, self.dispersion)

    def _deviance(self, found: Array) -> Array:
        return self.likelihood.deviance(self.a, self.w, self._fit(found), self.dispersion)[:, 0]
