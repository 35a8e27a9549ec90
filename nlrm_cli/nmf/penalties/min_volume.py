"""A penalty that prefers parts whose profiles enclose the data tightly:

    (strength / 2) log det(PᵀP + 0.001 I), with P's columns the profiles at length 1

Each update replaces the logarithm by its tangent, which lies above it. Source: Leplat, Ang and
Gillis, "Minimum-volume rank-deficient nonnegative matrix factorizations", ICASSP 2019.
"""

from dataclasses import dataclass

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.rules import Majorant

_OFFSET = 1e-3
# The strength, over twice the loss of the best fit of this rank. More costs fit, and less leaves
# the parts where they started.
_STRENGTH = 0.1
# And at most this share of the weakest component's squares, which more would flatten.
_MOST_OF_WEAKEST = 0.065
# The strength where it only has to choose among fits that are all but equal.
_WEAK_STRENGTH = 0.03
# A stronger penalty is lowered by this factor at a time, which keeps the parts that it found.
_EASING, _MOST_STAGES = 3, 10
# Profiles that are further apart than this cosine are other parts.
_SAME = 0.99


def strength_for(loss: float, weakest: float) -> float:
    """From the best fit's loss, and its least singular value where the noise is even."""
    return min(_STRENGTH * 2 * loss, _MOST_OF_WEAKEST * weakest**2)


def tie_breaker(s: Array, rank: int, noise: float, features: int) -> "MinVolume | None":
    """Where even the last of these singular values outweighs all the squared error, very different
    parts can fit alike, and a weak penalty can choose among them."""
    tied = 1 < rank <= len(s) and 0 < noise < s[rank - 1] ** 2
    return MinVolume(_WEAK_STRENGTH * noise, np.ones(features)) if tied else None


@dataclass(frozen=True, eq=False)
class MinVolume:
    strength: float
    noise: Array  # of the features: lengths and angles are measured where it is even

    def value(self, profiles: Array) -> float:
        """Counted from the least that it could be, so that it is never negative."""
        cosines = self._cosines(profiles)[0]
        return (
            self.strength
            / 2
            * float(np.linalg.slogdet(cosines / _OFFSET + np.eye(len(cosines)))[1])
        )

    def breaks_tie(self, profiles: Array, penalised: float, others: Array, loss: float) -> bool:
        """Whether these are other parts than those, more compact, and cost under the strength."""
        ours, theirs = (side / self._cosines(side)[1] for side in (profiles, others))
        differ = (ours.T @ (theirs / self.noise[:, None])).max(axis=0).min() < _SAME
        cost = penalised - self.value(profiles) - loss
        return bool(differ) and cost < self.strength and self.value(profiles) < self.value(others)

    def eased_in(self, weakest: float) -> list["MinVolume"]:
        """Ever weaker penalties that end with this one."""
        ratio = _MOST_OF_WEAKEST * weakest**2 / self.strength if self.strength else 1
        powers = range(min(int(np.log(max(ratio, 1)) / np.log(_EASING)), _MOST_STAGES), -1, -1)
        return [MinVolume(self.strength * _EASING**power, self.noise) for power in powers]

    def majorant(self, profiles: Array) -> Majorant:
        cosines, lengths = self._cosines(profiles)
        tangent = self.strength * np.linalg.inv(cosines + _OFFSET * np.eye(len(cosines)))
        hessian = tangent / np.outer(lengths, lengths)
        # A profile's own length does not count, so the slope has no part along it.
        gradients = profiles @ (hessian - np.diag(np.diag(cosines @ tangent) / lengths**2))
        return Majorant(gradients / self.noise[:, None], 1 / self.noise, hessian)

    def whitened(self) -> "MinVolume":
        return MinVolume(self.strength, np.ones_like(self.noise))

    def _cosines(self, profiles: Array) -> tuple[Array, Array]:
        gram = profiles.T @ (profiles / self.noise[:, None])
        lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        return gram / np.outer(lengths, lengths), lengths
