"""Intervals in the user's units and order, as a result keeps them."""

import numpy as np

from nlrm_cli.diagnostics.intervals.limits import fit_limits, new_limits, warnings_about_size
from nlrm_cli.diagnostics.intervals.noise import observed
from nlrm_cli.kernels.arrays import Array, FactorPair, oriented
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.factors import Factors, Scales
from nlrm_cli.nmf.parts_fit import PartsFit
from nlrm_cli.result import Factorization
from nlrm_cli.result.report_types import PartsReport

# A part is pinned down if its share's interval is no wider than the first of these times the share,
# or than the second outright, and its profile's intervals add up to no more than the profile.
_NARROW = 0.5
_NEGLIGIBLE = 0.02


def add_intervals(
    problem: Problem, fit: PartsFit, fitted_features: Array | None, report: PartsReport
) -> dict[str, Array]:
    """Gives the arrays to keep."""
    side = problem.sample_side
    turned = problem.model.axis == "columns"
    data = observed(problem, fit.factors)
    mixture = Factors.from_stored(problem.unscaled(*fit.factors.as_stored(side)), side)
    held = fit.model.given_profiles
    # Features that had no say in the amounts of known parts have none in their limits.
    if not np.isnan(held[slice(None) if fitted_features is None else fitted_features]).any():
        data.precision[:, np.isnan(held).any(axis=1)], held = 0, np.nan_to_num(held, nan=1.0)
    limits = fit_limits(data, mixture, held, report["seed"])
    limits.amounts[:, ~fit.model.free_amounts] = 0
    report["warnings"] += warnings_about_size(data, mixture, held)
    widths = (limits.profiles[1] - limits.profiles[0]).sum(axis=0)
    sizes = mixture.amounts.mean(axis=0) * mixture.profiles.sum(axis=0)
    for part, (low, high), width, size in zip(
        report["parts"], limits.shares.T.tolist(), widths, sizes, strict=True
    ):
        part["share_interval"] = [min(low, part["share"]), max(high, part["share"])]
        part["pinned_down"] = bool(
            high - low <= max(_NARROW * part["share"], _NEGLIGIBLE)
            and width <= max(size, _NEGLIGIBLE * sizes.sum())
        )

    def restored(amounts: Array, profiles: Array) -> FactorPair:
        return oriented(turned, *problem.restore(*oriented(side, amounts, profiles)))

    ends = [restored(*pair) for pair in zip(limits.amounts, limits.profiles, strict=True)]
    amounts, profiles = (problem.in_units(np.array(pair)) for pair in zip(*ends, strict=True))
    kept = dict(limits.for_new_samples)
    if kept:
        kept["interval_basis"] = restored(mixture.amounts, kept["interval_basis"])[1]
    # The mean sample counts the empty ones too.
    return kept | {
        "amount_limits": amounts,
        "profile_limits": profiles * len(data.a) / amounts.shape[1],
    }


def limits_for_new(
    problem: Problem, fit: Factorization, factors: Factors, allowed: Array | None
) -> Array:
    """`factors` are of `problem.matrix`, whose rows are the new samples."""
    ones = problem.unscaled(*(np.ones((len(factor), 1)) for factor in factors))
    data = observed(problem, factors.over(Scales(*ones)))
    data.precision[:, ~factors.profiles.any(axis=1)] = 0
    limits = new_limits(data, factors, fit.model_arrays)
    if allowed is not None:
        limits[:, ~allowed] = 0
    return np.asarray(problem.in_units(limits)[..., : fit.rank])
