"""Multipliers for rows and columns: to normalise the samples, and to even out the noise."""

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.model import ScaleName
from nlrm_cli.storage.survey import Lines

# A variance under this share of the mean square is rounding error.
_CONSTANT = 1e-12


def median_total(samples: Lines) -> float:
    """Empty samples stay out of it."""
    totals = samples.sums[samples.sums > 0]
    return float(np.median(totals)) if len(totals) else 1.0


def to_total(samples: Lines, total: float) -> Array:
    """An empty sample stays as it is."""
    return total / np.where(samples.sums > 0, samples.sums, total)


def scales(name: ScaleName, rows: Lines, columns: Lines, unit: float) -> tuple[Array, Array]:
    """What the user's rows and columns are divided by. The sums are in multiples of `unit`."""
    m, n = len(rows.sums), len(columns.sums)
    if name == "poisson":
        row_scales, column_scales = (
            np.where(lines.sums > 0, np.sqrt(np.abs(lines.sums)) * np.sqrt(unit), 1)
            for lines in (rows, columns)
        )
        return row_scales, column_scales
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
