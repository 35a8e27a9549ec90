"""Stepwise regression with no negative coefficient, for many samples at once.

A move drops, adds or swaps one part. Wald's and Rao's statistics say which moves to try, and the
deviance itself decides.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.nnls import nonnegative_qp
from nlrm_cli.model.dispersion import Dispersion, Likelihood

# The noise is measured beside at most so many parts, at Akaike's price. More would fit the noise.
MOST_IN_A_FULL_MODEL = 16
_AKAIKE = 2.0
# So many of the most promising parts are tried, each also in place of another. With fewer, like
# parts stay in each other's places.
_SWAPS = 2
_LEAST_GAIN = 0.05  # of deviance. Under this, moves would follow the fits' own inaccuracy.
# Under KL, an entry of the fit that fell to nothing at once would take all the weight. So it keeps
# this share in a step.
_KEPT_IN_A_STEP = 0.2


class _Packed(NamedTuple):
    """Each sample's parts in use, padded to the longest list."""

    places: Array  # (samples, longest): among all the parts
    is_used: Array  # (samples, longest): false for the padding
    profile_rows: Array  # (samples, longest, features): zero for the padding


@dataclass(frozen=True, eq=False)
class Stepwise:
    a: Array  # (samples, features)
    weights: Array  # likewise
    allowed: Array  # (samples, rank)
    floor: Array  # (samples, 1): what is added to each fit
    dispersion: Dispersion
    profile_rows: Array  # (rank, features)
    likelihood: Likelihood

    @classmethod
    def of(
        cls, a: Array, weights: Array, allowed: Array, profile_rows: Array, likelihood: Likelihood
    ) -> "Stepwise":
        dispersion = likelihood.first_guess(a, weights)
        return cls(a, weights, allowed, likelihood.floor(a), dispersion, profile_rows, likelihood)

    def full_model(self, is_optional: Array) -> tuple[Array, Dispersion]:
        """Return the amounts of a generous choice of parts, and the dispersion that they leave."""
        amounts = self._fit_with_all()
        most = min(MOST_IN_A_FULL_MODEL, len(self.profile_rows), max(self.a.shape[1] // 2, 1))
        sizes = amounts * self.profile_rows.sum(axis=1)
        sizes[~is_optional & (amounts > 0)] = np.inf
        is_large = (sizes >= np.sort(sizes)[:, -most, None]) & (amounts > 0)
        amounts = self._refit(amounts, is_large, steps=3)
        prices = np.where(is_optional, _AKAIKE, 0)
        for _ in range(2):
            measured = replace(self, dispersion=self._dispersion_beside(amounts))
            amounts = measured.search(amounts, prices, swaps=0)
        return amounts, self._dispersion_beside(amounts)

    def search(self, start: Array, prices: Array, swaps: int = _SWAPS) -> Array:
        """Return amounts from which no move lowers the deviance plus the prices of the parts."""
        amounts = self._refit(start, start > 0, steps=3)
        rows = np.arange(len(start))  # of the samples that still gain
        while len(rows):
            samples = self._taking(rows)
            trials = np.array([amounts[rows], *samples._moves(amounts[rows], prices, swaps)])
            costs = np.array([samples._deviance(trial) + (trial > 0) @ prices for trial in trials])
            best = trials[costs.argmin(axis=0), np.arange(len(rows))]
            gains = costs.min(axis=0) < costs[0] - _LEAST_GAIN
            rows = rows[gains]
            amounts[rows] = best[gains]
        return amounts

    def _moves(self, amounts: Array, prices: Array, swaps: int) -> list[Array]:
        """Return the amounts after each move that is worth a trial."""
        wald, rao = self._statistics(amounts)
        moves = [self._toggled(amounts, (wald - prices).argmin(axis=1))]
        for added in np.argsort(prices - rao, axis=1).T[: max(swaps, 1)]:
            with_added = self._toggled(amounts, added)
            moves.append(with_added)
            if swaps:
                cost_of_dropping = self._statistics(with_added)[0] - prices
                cost_of_dropping[np.arange(len(amounts)), added] = np.inf
                moves.append(self._toggled(with_added, cost_of_dropping.argmin(axis=1)))
        return moves

    def _toggled(self, amounts: Array, part: Array) -> Array:
        """Return the amounts with one part of each sample dropped or added. Its last one stays."""
        is_toggled = (np.arange(amounts.shape[1]) == part[:, None]) & self.allowed
        used = (amounts > 0) ^ is_toggled
        used = np.where(used.any(axis=1, keepdims=True), used, amounts > 0)
        return self._refit(amounts, used, steps=2)

    def _statistics(self, amounts: Array) -> tuple[Array, Array]:
        """Estimate the deviance that dropping each part would add, and adding each would save."""
        x = self._fit(amounts)
        packed = self._packed(amounts > 0)
        precision = self._precision(x)
        overlaps = (packed.profile_rows * precision[:, None]) @ self.profile_rows.T
        gram = np.take_along_axis(overlaps, packed.places[:, None], 2) * packed.is_used[:, None]
        diagonal = np.einsum("ikk->ik", gram)
        diagonal += np.where(diagonal > 0, 1e-10 * diagonal, 1)
        covariance = np.linalg.inv(gram)

        of_used = np.take_along_axis(amounts, packed.places, 1) ** 2 / np.einsum(
            "ikk->ik", covariance
        )
        wald = np.full(amounts.shape, np.inf)
        np.put_along_axis(wald, packed.places, np.where(packed.is_used, of_used, np.inf), 1)

        information = precision @ (self.profile_rows**2).T
        explained = (overlaps * (covariance @ overlaps)).sum(axis=1)
        information_left = np.maximum(information - explained, 1e-12 * information + 1e-300)
        scores = (precision * (self.a - x)) @ self.profile_rows.T
        rao = np.maximum(scores, 0) ** 2 / information_left
        return wald, np.where((amounts > 0) | ~self.allowed, -np.inf, rao)

    def _fit_with_all(self) -> Array:
        """Return the amounts of all allowed parts, by Fisher scoring from a fit near the data."""
        sizes = np.abs(self.a)
        x = (sizes + sizes.mean(axis=1, keepdims=True)) / 2 + self.floor
        for _ in range(3):
            precision = self._precision(x)
            grams = np.array([(self.profile_rows * row) @ self.profile_rows.T for row in precision])
            cross = (precision * self.a) @ self.profile_rows.T
            amounts = nonnegative_qp(np.zeros_like(cross), -cross, grams, self.allowed)
            x = self._damped(amounts, x)
        return amounts

    def _refit(self, start: Array, used: Array, steps: int) -> Array:
        """Return the amounts of only the parts that are `used`, by steps of Fisher scoring."""
        x = self._fit(start)
        amounts = np.zeros(used.shape)
        packed = self._packed(used)
        for _ in range(steps):
            weighted = packed.profile_rows * self._precision(x)[:, None]
            cross = (weighted @ self.a[..., None])[..., 0]
            grams = weighted @ packed.profile_rows.transpose(0, 2, 1)
            solved = nonnegative_qp(np.zeros_like(cross), -cross, grams, packed.is_used)
            np.put_along_axis(amounts, packed.places, solved, 1)
            x = self._damped(amounts, x)
        return amounts

    def _packed(self, used: Array) -> _Packed:
        longest = max(used.sum(axis=1).max(), 1)
        places = np.argsort(~used, axis=1, kind="stable")[:, :longest]
        is_used = np.take_along_axis(used, places, 1)
        with_zeros = np.vstack([self.profile_rows, np.zeros_like(self.profile_rows[0])])
        return _Packed(places, is_used, with_zeros.take(np.where(is_used, places, -1), axis=0))

    def _taking(self, rows: Array) -> "Stepwise":
        return replace(
            self,
            a=self.a[rows],
            weights=self.weights[rows],
            allowed=self.allowed[rows],
            floor=self.floor[rows],
            dispersion=Dispersion(*(column[rows] for column in self.dispersion)),
        )

    def _dispersion_beside(self, amounts: Array) -> Dispersion:
        freedom = np.maximum((self.weights > 0).sum(axis=1) - (amounts > 0).sum(axis=1), 1)
        return self.likelihood.estimated(self.a, self.weights, self._fit(amounts), freedom[:, None])

    def _fit(self, amounts: Array) -> Array:
        return np.asarray(amounts @ self.profile_rows + self.floor)

    def _damped(self, amounts: Array, fit_before: Array) -> Array:
        least = np.where(self.floor > 0, _KEPT_IN_A_STEP * fit_before, 0)
        return np.asarray(np.maximum(self._fit(amounts), least))

    def _precision(self, x: Array) -> Array:
        return self.likelihood.precision(self.a, self.weights, x, self.dispersion)

    def _deviance(self, amounts: Array) -> Array:
        x = self._fit(amounts)
        return self.likelihood.deviance(self.a, self.weights, x, self.dispersion)[:, 0]
