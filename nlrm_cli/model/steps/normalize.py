"""Bring each sample to one total, by default the median.

A sample with holes gets the share of that total which its observed features usually have. An empty
sample stays as it is.
"""

from dataclasses import replace

import numpy as np

from nlrm_cli.kernels.arrays import Array, is_sparse, oriented
from nlrm_cli.kernels.blocks import Block, Partial, with_stored
from nlrm_cli.model.steps.step import Staged
from nlrm_cli.storage.cleaning import Multiplied
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.table.labels import counted

SHARES = "observed_shares"  # of each sample's total, where an earlier fit can tell them
# With negative entries, a total is only noise if it is under this share of the median total, and
# within this many standard errors of zero.
_FAINT = 0.1
_ERRORS = 4
_ROUNDS = 4


class Normalize:
    def wanted(self, data: Staged) -> bool:
        return data.model.normalizes

    def apply(self, data: Staged) -> Staged:
        samples = data.survey.lines(data.sample_side)
        notes = data.notes
        shares = data.learned[SHARES] if SHARES in data.learned else _observed_shares(data)
        sums = samples.sums / shares
        typical = float(np.median(sums[sums > 0])) if sums.max() > 0 else 1.0
        total = float(data.model.normalize_to or typical)
        multipliers = total / np.where(sums > 0, sums, total)
        if data.survey.negative.count and not data.cleaning.clip:
            dark = (
                (samples.nonzeros > 0)
                & (sums < _FAINT * typical)
                & (samples.sums < _ERRORS * np.sqrt(samples.squares))
            )
            multipliers[dark] = total / typical
            if dark.any():
                notes += (
                    f"{counted(int(dark.sum()), 'sample')} with a total near zero could not be "
                    "normalised, and stayed as faint beside the others as before",
                )
        change = Multiplied(*oriented(data.sample_side, multipliers, None))
        return replace(
            data.then(change), model=replace(data.model, normalize_to=total), notes=notes
        )


def _observed_shares(data: Staged) -> Array:
    """Return each sample's observed share of its total, by the best fit of rank one."""
    side = data.sample_side
    totals = data.survey
    samples, features = (np.maximum(totals.lines(which).sums, 0) for which in (side, 1 - side))
    shares = np.ones(len(samples))
    if not totals.lines(side).holes[samples > 0].any():
        return shares
    a = data.stored.cleaned(data.cleaning)
    for _ in range(_ROUNDS):
        sizes = features / np.maximum(_over_observed(a, 1 - side, samples / shares), 1e-300)
        shares = np.maximum(_over_observed(a, side, sizes) / (sizes.sum() or 1), 1e-12)
    return shares


def _over_observed(a: Matrix, side: int, values: Array) -> Array:
    """For each line of this side, add up the other side's values where it has an entry."""
    rows, columns = oriented(side, np.zeros(a.shape[side]), values)
    (by_row,), (by_column,) = a.map_reduce(_over_holes, (rows,), (columns,))
    return np.asarray(np.maximum(values.sum() - (by_column if side else by_row), 0))


def _over_holes(block: Block, rows: Array, columns: Array) -> Partial:
    values = block.values
    holes = (
        with_stored(values, np.isnan(values.data) * 1.0) if is_sparse(values) else np.isnan(values)
    )
    return Partial((holes @ columns,), (rows @ holes,))
