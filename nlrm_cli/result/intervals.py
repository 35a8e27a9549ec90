"""Intervals as a table: a NumPy record array, which `pandas.DataFrame` takes as it is."""

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table.labels import Labels
from nlrm_cli.table.matching import as_one_label


def interval_table(
    kind: str, parts: list[str], lines: Labels | None, values: Array, limits: Array
) -> Array:
    """Return a record for each interval, ordered by part and then as in the data.

    Lines with no labels go by their numbers, from 1.
    """
    names = as_one_label(lines) if lines else list(map(str, range(1, len(values) + 1)))
    low, high = np.minimum(limits[0], values), np.maximum(limits[1], values)
    columns = (
        np.repeat(parts, len(values)),
        np.tile(names, len(parts)),
        values.T.ravel(),
        low.T.ravel(),
        high.T.ravel(),
    )
    fields = zip(("part", kind, "value", "low", "high"), columns, strict=True)
    table: Array = np.rec.fromarrays(
        list(columns), [(name, column.dtype) for name, column in fields]
    )
    return table
