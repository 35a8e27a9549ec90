"""Limits on the amounts of parts that are all known.

The parts that a sample uses have their noise. Each of the others could be there up to the amount
that the sample would have shown, and would then take the place of some that are in use.
"""

import numpy as np

from nlrm_cli.diagnostics.intervals.noise import TRUST, Observed, Z, grams, inverses
from nlrm_cli.kernels.arrays import Array, even_slices
from nlrm_cli.kernels.blocks import Partial, combine
from nlrm_cli.nmf.factors import Factors


def known_limits(data: Observed, mixture: Factors) -> tuple[Array, Array]:
    a, precision = data
    held, profiles = mixture
    residuals = a - held @ profiles.T
    squares = (precision * residuals**2).sum(axis=1) + 1e-24 * (precision * a**2).sum(axis=1)
    freedom = np.maximum((precision > 0).sum(axis=1) - (held > 0).sum(axis=1), 0)
    whole = squares.sum() / max(freedom.sum(), 1)
    scatter = np.maximum((squares + TRUST * whole) / (freedom + TRUST), whole) + 1e-300
    precision = precision / scatter[:, None]
    pieces = even_slices(len(a), 2**21 // profiles.shape[1] ** 2)
    found = combine(_of(held[rows], profiles, precision[rows], residuals[rows]) for rows in pieces)
    return found.stacked[0], found.stacked[1]


def _of(held: Array, profiles: Array, precision: Array, residuals: Array) -> Partial:
    used = held > 0
    gram = grams(precision, profiles)
    gradients = (precision * residuals) @ profiles
    pairs = used[:, None] & used[:, :, None]
    whole = np.einsum("ikk->ik", gram)
    inverse = (
        inverses(gram * pairs + (~used * (whole + 1e-200))[..., None] * np.eye(held.shape[1]))
        * pairs
    )
    shifts = inverse @ gram  # [k, j]: how much of part k one unit of part j takes the place of
    correction = np.einsum("ikl,il->ik", inverse, gradients)
    fresh = np.maximum(whole - (gram * shifts).sum(axis=1), 1e-12 * whole + 1e-200)
    seen = np.maximum(gradients - np.einsum("ikj,ik->ij", shifts, gradients), 0) / fresh
    sizes = profiles.sum(axis=0)
    largest = (held @ sizes)[:, None] / sizes + Z / np.sqrt(whole + 1e-200) * (whole > 0)
    room = np.minimum(seen + Z / np.sqrt(fresh), largest) * ~used
    taken = shifts * room[:, None]
    noise = Z * np.sqrt(np.einsum("ikk->ik", inverse))
    down, up = (np.hypot(noise, np.maximum(sign * taken, 0).max(axis=2)) for sign in (1, -1))
    low = held + np.minimum(correction, 0) - down
    high = held + np.maximum(correction, 0) + up
    return Partial((np.maximum(low, 0) * used, np.where(used, np.minimum(high, largest), room)))
