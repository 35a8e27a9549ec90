"""Divide rows and columns so that the noise is even. The answer is multiplied back."""

from dataclasses import replace

import numpy as np

from nlrm_cli.kernels.arrays import Array, oriented
from nlrm_cli.model.steps.step import Staged
from nlrm_cli.model.steps.units import excess_exponent
from nlrm_cli.options.model import FOR_COUNTS, Model
from nlrm_cli.storage.cleaning import Multiplied
from nlrm_cli.storage.survey import Lines

# A variance under this share of the mean square is rounding error.
_CONSTANT = 1e-12
# Counts have the variance x + this times x². With less, parts go to single noisy genes.
_OVERDISPERSION = 0.1
KEYS = ("row_scales", "column_scales")


class Scale:
    def wanted(self, data: Staged) -> bool:
        return data.model.scale != "none" or KEYS[0] in data.learned

    def apply(self, data: Staged) -> Staged:
        flipped, learned = data.stored.flipped, data.learned
        if KEYS[0] not in learned:
            lines = oriented(flipped, data.survey.rows, data.survey.columns)
            found = _scales(data.model, *lines, 2.0**data.cleaning.exponent)
            if data.model.scale == "overdispersed":
                found = _capped(data, found)
            learned = learned | dict(zip(KEYS, found, strict=True))
        rows, columns = oriented(flipped, *(1 / learned[key] for key in KEYS))
        while True:
            scaled = data.cleaned(scaling=Multiplied(rows, columns))
            if not (excess := excess_exponent(scaled.survey.norm)):
                return replace(scaled, learned=learned, exponent=data.exponent)
            rows, data = np.ldexp(rows, -excess), replace(data, exponent=data.exponent + excess)


def _capped(data: Staged, scales: tuple[Array, Array]) -> tuple[Array, Array]:
    """No sample counts for more than the median one. Deep samples scatter more than their depth
    says, and one wild count could take a part for itself."""
    multipliers = oriented(data.stored.flipped, *(1 / own for own in scales))
    squares = data.cleaned(scaling=Multiplied(*multipliers)).survey.lines(data.sample_side).squares
    if not squares.any():
        return scales
    excess = np.maximum(squares / np.median(squares[squares > 0]), 1)
    samples, features = oriented(turned := data.model.axis == "columns", *scales)
    return oriented(turned, samples * np.sqrt(excess), features)


def _scales(model: Model, rows: Lines, columns: Lines, unit: float) -> tuple[Array, Array]:
    """What the user's rows and columns are divided by. The sums are in multiples of `unit`."""
    m, n, name = len(rows.sums), len(columns.sums), model.scale
    if name in FOR_COUNTS:
        turned = model.axis == "columns"
        depths, totals = (np.abs(lines.sums) * unit for lines in oriented(turned, rows, columns))
        if name == "overdispersed" and depths.any():
            totals = totals * (
                1 + _OVERDISPERSION * np.median(depths[depths > 0]) * (totals / totals.sum())
            )
        samples, features = (np.where(sums > 0, np.sqrt(sums), 1) for sums in (depths, totals))
        return oriented(turned, samples, features)
    return (
        _root_mean_squares(rows, n, unit) if name == "rows" else np.ones(m),
        _root_mean_squares(columns, m, unit) if name == "columns" else np.ones(n),
    )


def _root_mean_squares(lines: Lines, length: int, unit: float) -> Array:
    """A line that is constant or empty gets 1."""
    counts = np.maximum(length - lines.holes, 1)
    mean_squares = lines.squares / counts
    varies = mean_squares - (lines.sums / counts) ** 2 > _CONSTANT * mean_squares
    return np.where(varies, np.sqrt(mean_squares) * unit, 1)
