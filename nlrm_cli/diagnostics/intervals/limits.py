"""The least and the most of each profile, amount and share."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.diagnostics.intervals.known import known_limits
from nlrm_cli.diagnostics.intervals.noise import Estimated, Observed, Z, free_amounts, free_profiles
from nlrm_cli.diagnostics.intervals.rotations import Rotations
from nlrm_cli.errors import OptionError
from nlrm_cli.kernels.arrays import Array, row_lengths
from nlrm_cli.nmf.factors import Factors

# The work is dense, and each step of a walk is a linear program with an unknown for each pair of a
# part and a learned part. Past these limits it takes minutes.
_MOST_ENTRIES = 1_000_000
_MOST_UNKNOWNS = 400
# With fewer entries than this for each unknown, the noise cannot be told from the fit.
_ENTRIES_FOR_AN_UNKNOWN = 2
# A part that adds under this share of the fit is what the search left of rounding error.
_NEGLIGIBLE = 1e-5


class Limits(NamedTuple):
    """Each has the least and then the most along its first axis, in the units of
    `problem.matrix`."""

    amounts: Array
    profiles: Array
    shares: Array
    for_new_samples: dict[str, Array]


def check_entries(name: str, shape: tuple[int, int]) -> None:
    if shape[0] * shape[1] > _MOST_ENTRIES:
        raise OptionError(
            f"{name}: it has {shape[0] * shape[1]:,} entries, and --intervals has a limit of "
            f"{_MOST_ENTRIES:,}; leave it out, or take a part of the data"
        )


def check_unknowns(name: str, features: int, known: int, learned: int) -> None:
    """`learned` counts every profile that has a free entry."""
    if learned and ((known + learned) * learned > _MOST_UNKNOWNS or known + learned >= features):
        raise OptionError(
            f"{name}: with learned parts, --intervals has a limit of {_MOST_UNKNOWNS} on "
            "their number times that of all parts, and needs more features than parts; lower "
            "--rank, or give fewer in --known"
        )


def fit_limits(data: Observed, mixture: Factors, held: Array, seed: int) -> Limits:
    """`held` has the profiles' entries that were given, and NaN for the others."""
    amounts, profiles = mixture
    free = np.isnan(held)
    values = amounts.mean(axis=0) * profiles
    if not free.any():
        own = np.array(known_limits(data, mixture))
        means = own.mean(axis=1)
        if profiles.shape[1] < len(profiles):  # the errors of a fit with no signs average out
            found = free_amounts(data, profiles)[0]
            noise = Z * row_lengths(found.errors.T) / len(amounts)
            means = np.clip(found.values.mean(axis=0) + np.outer([-1, 1], noise), *means)
        limits = own * profiles.sum(axis=0), means[:, None] * profiles, means * profiles.sum(axis=0)
        return _around(mixture, *limits, np.full(len(values), np.inf), {})
    live = _needed_parts(data, mixture, np.asarray(free.any(axis=0)))
    rotations = _rotations(data, mixture.taking(live), held[:, live])
    visited = np.array(list(rotations.visited(np.abs(data.a).mean(axis=0) + 1e-300, seed)))
    found_limits = _extremes(rotations.at(rotation) for rotation in visited)
    own, of_profiles, sizes = (
        np.zeros((2, *shape)) for shape in (amounts.shape, values.shape, values.shape[1:])
    )
    own[..., live], of_profiles[..., live], sizes[..., live] = found_limits
    # A part that nothing needs could be any share of another.
    own[1][:, ~live] = own[1].max(axis=1, keepdims=True)
    of_profiles[1][:, ~live] = values.max(axis=1, keepdims=True)
    sizes[1][~live] = sizes[1].max()
    of_profiles[:, held == 0] = 0
    means = rotations.amounts.values.mean(axis=0)
    noise = Z * np.sqrt(np.maximum(means @ rotations.profiles.covariances @ means, 0))
    kept = {
        "interval_parts": np.flatnonzero(live),
        "interval_basis": rotations.profiles.values,
        "interval_covariance": rotations.profiles.covariances.sum(axis=0),
        "rotations": visited,
    }
    return _around(mixture, own, of_profiles, sizes, noise, kept)


def new_limits(data: Observed, mixture: Factors, kept: dict[str, Array]) -> Array:
    """Of new samples' amounts, over the rotations that the fit found to be as good as its own."""
    own = mixture.amounts * mixture.profiles.sum(axis=0)
    if "rotations" not in kept:
        limits = np.array(known_limits(data, mixture)) * mixture.profiles.sum(axis=0)
    else:
        basis = kept["interval_basis"]
        limits = np.array([0 * own, own.sum(axis=1, keepdims=True) + 0 * own])
        held = free_amounts(data, basis)[0]
        sums = Estimated(basis.sum(axis=0)[None], kept["interval_covariance"][None])
        limits[..., kept["interval_parts"]] = _extremes(
            (held.mixed(np.linalg.inv(t).T), sums.mixed(t)) for t in kept["rotations"]
        )[0]
    return np.array([np.clip(limits[0], 0, own), np.maximum(limits[1], own)])


def warnings_about_size(data: Observed, mixture: Factors, held: Array) -> list[str]:
    unknowns = mixture.amounts.size + np.isnan(held).sum()
    few = (
        np.isnan(held).any()
        and np.count_nonzero(data.precision) < _ENTRIES_FOR_AN_UNKNOWN * unknowns
    )
    return (
        [
            f"the data has under {_ENTRIES_FOR_AN_UNKNOWN} entries for each unknown, so the "
            "intervals may hold the truth less often than 95 times in 100; add samples, or lower "
            "--rank"
        ]
        if few
        else []
    )


def _needed_parts(data: Observed, mixture: Factors, learned: Array) -> Array:
    """Say which parts are known, or add something to the fit that the others could not."""
    whitened = np.sqrt(data.precision.mean(axis=0))[:, None] * mixture.profiles
    sizes = row_lengths(mixture.amounts.T)
    negligible = _NEGLIGIBLE * np.linalg.norm(sizes * row_lengths(whitened.T))
    needed = np.asarray(mixture.profiles.any(axis=0))
    for k in np.flatnonzero(learned)[::-1]:
        needed[k] = False
        others = whitened[:, needed]
        beyond_others = whitened[:, k] - others @ np.linalg.lstsq(others, whitened[:, k])[0]
        needed[k] = sizes[k] * np.linalg.norm(beyond_others) > negligible
    return needed


def _rotations(data: Observed, mixture: Factors, held: Array) -> Rotations:
    """From one update of each factor with no regard to sign. More drift away on real data."""
    sizes = np.sqrt(data.precision.mean(axis=0) @ mixture.profiles**2) + 1e-300
    given = ~np.isnan(held)
    profiles = mixture.profiles / sizes
    # So many given entries leave a profile no room to mix. Of fewer, only the zeros are used.
    fixed = (np.nan_to_num(held) > 0).any(axis=0) & (
        given.sum(axis=0) >= min(2 * len(sizes), len(held))
    )
    found, variances = free_amounts(data, profiles)
    free = free_profiles(data, found.values, profiles, variances, fixed)
    roots = np.sqrt(data.precision.mean(axis=0))[:, None]
    start = np.linalg.lstsq(roots * free.values, roots * profiles)[0]
    return Rotations(found, free, start, fixed, (held == 0) & ~fixed)


def _extremes(sets: Iterable[tuple[Estimated, Estimated]]) -> list[Array]:
    """Over all these sets of parts, each with its noise: of the amounts, the profiles in the mean
    sample, and the parts' sizes."""
    found: list[Array] = []
    for held, profiles in sets:
        x = held.values
        dx = held.errors
        y = profiles.values
        dy = profiles.errors
        mean = (x.mean(axis=0), row_lengths(dx.T) / len(x))
        total = (y.sum(axis=0), row_lengths(dy.T))
        products = [
            (p * q, Z * np.hypot(p * dq, q * dp))
            for (p, dp), (q, dq) in (((x, dx), total), (mean, (y, dy)), (mean, total))
        ]
        found = found or [np.array([value, value]) for value, _ in products]
        for (low, high), (value, noise) in zip(found, products, strict=True):
            np.minimum(low, value - noise, out=low)
            np.maximum(high, value + noise, out=high)
    return found


def _around(
    mixture: Factors,
    own: Array,
    of_profiles: Array,
    sizes: Array,
    noise: Array,
    kept: dict[str, Array],
) -> Limits:
    """Each interval holds its own estimate, and no part gives more than there is."""
    held = mixture.amounts * mixture.profiles.sum(axis=0)
    values = mixture.amounts.mean(axis=0) * mixture.profiles
    shares = values.sum(axis=0) / (values.sum() or 1)

    def holding(limits: Array, value: Array, most: Any) -> Array:
        return np.array(
            [np.clip(limits[0], 0, value), np.maximum(np.minimum(limits[1], most), value)]
        )

    whole = (values.sum(axis=1) + noise)[:, None]
    return Limits(
        holding(own, held, np.inf),
        holding(of_profiles, values, whole),
        holding(sizes / (values.sum() or 1), shares, 1),
        kept,
    )
