"""Divide rows and columns so that the noise is even. The answer is multiplied back."""

import math
from dataclasses import replace

import numpy as np

from nlrm_cli.kernels.arrays import Array, oriented
from nlrm_cli.model.steps.step import Staged
from nlrm_cli.model.steps.units import excess_exponent
from nlrm_cli.options.combinations import FOR_COUNTS
from nlrm_cli.options.model import Model
from nlrm_cli.storage.cleaning import Multiplied
from nlrm_cli.storage.survey import Lines

# A variance under this share of the mean square is rounding error.
_CONSTANT = 1e-12
# Counts have the variance x + this times x². With less, parts go to single noisy genes.
_OVERDISPERSION = 0.1
_EXTREME_EXPONENT = 256
KEYS = ("row_scales", "column_scales")


class Scale:
    def wanted(self, data: Staged) -> bool:
        return data.model.scale != "none" or KEYS[0] in data.learned

    def apply(self, data: Staged) -> Staged:
        flipped = data.stored.flipped
        learned = data.learned
        if KEYS[0] not in learned:
            lines = oriented(flipped, data.survey.rows, data.survey.columns)
            scales = _scales(data.model, *lines, 2.0**data.cleaning.exponent)
            if data.model.scale == "overdispersed":
                scales = _capped(data, scales)
            learned = learned | dict(zip(KEYS, scales, strict=True))
        return replace(_divided(data, *(learned[key] for key in KEYS)), learned=learned)


def _divided(data: Staged, row_scales: Array, column_scales: Array) -> Staged:
    """Divide the user's lines by these, and the whole by a power of two that keeps it in range."""
    shifts = _extreme_exponent(row_scales), _extreme_exponent(column_scales)
    rows, columns = oriented(
        data.stored.flipped,
        np.ldexp(1 / row_scales, shifts[0]),
        np.ldexp(1 / column_scales, shifts[1]),
    )
    exponent = data.exponent - sum(shifts)
    while True:
        scaled = data.cleaned(scaling=Multiplied(rows, columns))
        excess = excess_exponent(scaled.survey.norm)
        if not excess:
            return replace(scaled, exponent=exponent)
        rows = np.ldexp(rows, -excess)
        exponent += excess


def _extreme_exponent(scales: Array) -> int:
    """Return the scales' usual power of two if their squares would leave a float's range, or 0."""
    measured = scales[scales != 1]  # an empty or constant line has no scale of its own
    exponent = math.frexp(np.median(measured))[1] if len(measured) else 0
    return exponent if abs(exponent) > _EXTREME_EXPONENT else 0


def _capped(data: Staged, scales: tuple[Array, Array]) -> tuple[Array, Array]:
    """Return scales under which no sample counts for more than the median one.

    Deep samples scatter more than their depth says, and one wild count could take a part for
    itself.
    """
    squares = _divided(data, *scales).survey.lines(data.sample_side).squares
    if not squares.any():
        return scales
    excess = np.maximum(squares / np.median(squares[squares > 0]), 1)
    turned = data.model.axis == "columns"
    samples, features = oriented(turned, *scales)
    return oriented(turned, samples * np.sqrt(excess), features)


def _scales(model: Model, rows: Lines, columns: Lines, unit: float) -> tuple[Array, Array]:
    """Return what the user's rows and columns are divided by.

    The sums are in multiples of `unit`.
    """
    m = len(rows.sums)
    n = len(columns.sums)
    name = model.scale
    if name in FOR_COUNTS:
        turned = model.axis == "columns"
        depths, totals = (np.abs(lines.sums) for lines in oriented(turned, rows, columns))
        # Each root is taken alone, since a product of these could overflow.
        samples, features = (
            np.where(sums > 0, np.sqrt(sums) * math.sqrt(unit), 1) for sums in (depths, totals)
        )
        if name == "overdispersed" and depths.any():
            usual_counts = np.median(depths[depths > 0]) * (totals / totals.sum())
            features *= np.hypot(1, np.sqrt(_OVERDISPERSION * usual_counts) * math.sqrt(unit))
        return oriented(turned, samples, features)
    return (
        _root_mean_squares(rows, n, unit) if name == "rows" else np.ones(m),
        _root_mean_squares(columns, m, unit) if name == "columns" else np.ones(n),
    )


def _root_mean_squares(lines: Lines, length: int, unit: float) -> Array:
    """Return each line's root mean square, or 1 if it is constant or empty."""
    counts = np.maximum(length - lines.holes, 1)
    mean_squares = lines.squares / counts
    varies = mean_squares - (lines.sums / counts) ** 2 > _CONSTANT * mean_squares
    return np.where(varies, np.sqrt(mean_squares) * unit, 1)
