"""Which few of many parts each sample needs, and then its exact amounts of those.

A sample minimises its deviance plus a price for every part in use. Pooled, a part's price falls
with its prevalence, the share of the samples that have it. stepwise.py has the search.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, even_slices
from nlrm_cli.kernels.blocks import Block, Partial, combine
from nlrm_cli.model.dispersion import LIKELIHOODS, Dispersion, Likelihood
from nlrm_cli.nmf.amounts import Amounts, solve_amounts
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.nmf.selection.stepwise import MOST_IN_A_FULL_MODEL, Stepwise

# Under --select each, a part costs this times the logarithm of the number of parts. Less lets in
# false parts, and more loses faint ones.
_PRICE_ALONE = 2.5
# Pooled, it costs this plus twice the log odds against it. The odds are found in a few rounds,
# which begin from a price that errs towards too many parts.
_POOLED_PRICE = 4.0
_FIRST_POOLED_PRICE = 6.0
_ROUNDS = 4
_PIECE_ENTRIES = 2**21


class Selection(NamedTuple):
    pooled: bool
    prevalence: Array | None = None  # of each part, where an earlier fit found it

    @classmethod
    def named(cls, select: str | None, prevalence: Array | None = None) -> "Selection | None":
        """Return the rule for a value of --select, if that lets each sample choose."""
        return cls(select == "pooled", prevalence) if select in ("each", "pooled") else None


class Selected(NamedTuple):
    amounts: Amounts
    prevalence: Array | None = None


def selected_amounts(model: NmfModel, factors: Factors, selection: Selection | None) -> Selected:
    """Return the exact amounts of these profiles, of only the selected ones if there is a rule."""
    if selection is None:
        return Selected(solve_amounts(model, factors.profiles, factors.amounts))
    rough, prevalence = _select(model, factors.profiles, selection)
    return Selected(
        solve_amounts(model.with_support(rough > 0), factors.profiles, rough), prevalence
    )


def _select(model: NmfModel, profiles: Array, selection: Selection) -> tuple[Array, Array | None]:
    """Return rough amounts that are zero for the parts left out, and any prevalence."""
    a = model.objective.a
    side = model.sample_side
    allowed = model.free_amounts & profiles.any(axis=0)
    is_optional = np.arange(model.rank) < model.rank - model.layout.batch_count
    shared = (
        profiles.T.copy(),
        LIKELIHOODS[model.objective.loss.name],
        2.0**a.cleaning.weight_exponent,
    )
    full_model, *dispersion = a.map_lines(
        side, _full_model, (allowed,), (is_optional, *shared)
    ).stacked

    def search(start: Array, prices: Array | float) -> Array:
        of_samples = allowed, start, *dispersion
        of_parts = np.where(is_optional, prices, 0)
        return a.map_lines(side, _searched, of_samples, (of_parts, *shared)).stacked[0]

    if not selection.pooled:
        return search(full_model, _PRICE_ALONE * math.log(max(is_optional.sum(), 3))), None
    prevalence = selection.prevalence
    if prevalence is None:
        amounts = search(full_model, _FIRST_POOLED_PRICE)
        for _ in range(_ROUNDS - 1):
            amounts = search(amounts, _pooled_prices(_prevalence(amounts)))
        prevalence = _prevalence(amounts)
    # From the full model again, so that `transform` takes the very same path.
    return search(full_model, _pooled_prices(prevalence)), prevalence


def _prevalence(amounts: Array) -> Array:
    return np.asarray(((amounts > 0).sum(axis=0) + 0.5) / (len(amounts) + 1))


def _pooled_prices(prevalence: Array) -> Array:
    return np.asarray(np.maximum(_POOLED_PRICE + 2 * np.log(1 / prevalence - 1), 0))


def _pieces(
    block: Block, allowed: Array, profiles: Array, likelihood: Likelihood, weight_unit: float
) -> Iterator[tuple[slice, Stepwise]]:
    rank, features = profiles.shape
    entries_for_a_sample = min(rank, MOST_IN_A_FULL_MODEL) * features + rank**2
    for rows in even_slices(len(allowed), _PIECE_ENTRIES // entries_for_a_sample):
        a, weights = block.tile(rows)
        if block.weights is not None:
            weights = weights * weight_unit
        yield rows, Stepwise.of(a, weights, allowed[rows], profiles, likelihood)


def _full_model(block: Block, allowed: Array, is_optional: Array, *shared: Any) -> Partial:
    fits = (samples.full_model(is_optional) for _, samples in _pieces(block, allowed, *shared))
    return combine(Partial((amounts, *dispersion)) for amounts, dispersion in fits)


def _searched(
    block: Block,
    allowed: Array,
    start: Array,
    unit: Array,
    overdispersion: Array,
    prices: Array,
    *shared: Any,
) -> Partial:
    pieces = []
    for rows, samples in _pieces(block, allowed, *shared):
        samples = replace(samples, dispersion=Dispersion(unit[rows], overdispersion[rows]))
        pieces.append(samples.search(start[rows], prices))
    return Partial((np.vstack(pieces),))
