"""A penalty that prefers parts whose profiles enclose the data tightly:

    (strength / 2) log det(PᵀP + 0.001 I), with P's columns the whitened profiles at length 1

Each update replaces the logarithm by its tangent, which lies above it. Source: Leplat, Ang and
Gillis, "Minimum-volume rank-deficient nonnegative matrix factorizations", ICASSP 2019.
"""

from dataclasses import dataclass

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.penalties import Majorant

# Keeps the logarithm finite where profiles are dependent. More hides the volume of like spectra.
_OFFSET = 1e-3


@dataclass(frozen=True, eq=False)
class MinVolume:
    strength: float
    noise: Array  # the variance of each feature, which whitens the profiles

    def value(self, profiles: Array) -> float:
        """Return the penalty, shifted by -(strength / 2) r log 0.001 so that it is positive."""
        cosines, _ = self._cosines_and_lengths(profiles)
        volume = np.linalg.slogdet(cosines / _OFFSET + np.eye(len(cosines))).logabsdet
        return self.strength / 2 * float(volume)

    def majorant(self, profiles: Array) -> Majorant:
        cosines, lengths = self._cosines_and_lengths(profiles)
        tangent = self.strength * np.linalg.inv(cosines + _OFFSET * np.eye(len(cosines)))
        hessian = tangent / np.outer(lengths, lengths)
        # A profile's own length does not count, so the gradient has no part along it.
        along_itself = np.diag(np.diag(cosines @ tangent) / lengths**2)
        gradients = profiles @ (hessian - along_itself)
        return Majorant(gradients / self.noise[:, None], 1 / self.noise, hessian)

    def scaled(self, multiple: float) -> "MinVolume":
        return MinVolume(self.strength * multiple, self.noise)

    def whitened(self) -> "MinVolume":
        return MinVolume(self.strength, np.ones_like(self.noise))

    def _cosines_and_lengths(self, profiles: Array) -> tuple[Array, Array]:
        gram = profiles.T @ (profiles / self.noise[:, None])
        lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        cosines = gram / np.outer(lengths, lengths)
        np.fill_diagonal(cosines, 1)  # or an empty profile would pass for a compact one
        return cosines, lengths
