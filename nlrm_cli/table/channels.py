"""Features that lie along a spectrum."""

import re

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels

_IN_NANOMETRES = {
    r"nm|nanomet(er|re)s?": 1.0,
    r"[uµμ]m|microns?|micromet(er|re)s?": 1e3,
    r"mm|millimet(er|re)s?": 1e6,
}


def positions_of(table: Table, side: int) -> tuple[Array | None, str | None]:
    """Return the wavelengths of a side's lines, or their labels if those are numbers; and their
    unit.
    """
    facts = table.assumed | (table.form or {})
    if side == (table.samples == "rows") and len(facts.get("wavelengths", ())) == table.shape[side]:
        return np.array(facts["wavelengths"]), facts.get("wavelength_units")
    return as_numbers(table.lines(side).labels), facts.get("wavelength_units")


def as_numbers(labels: Labels | None) -> Array | None:
    try:
        numbers = np.array(labels.fields[0] if labels else ["nan"], float)
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def unit_ratio(unit_from: str | None, unit_to: str | None) -> float:
    """Return how many of `unit_to` make one `unit_from`. It is 1 unless both are known lengths."""
    sizes = [
        size
        for unit in (unit_from, unit_to)
        for names, size in _IN_NANOMETRES.items()
        if re.fullmatch(names, str(unit).strip(), re.I)
    ]
    return sizes[0] / sizes[1] if len(sizes) == 2 else 1.0
