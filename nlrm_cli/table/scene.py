"""A cube's own description, whatever its format. It is part of `Table.form`, and of a report.

Each key of `PER_BAND` has one value for every band. `wavelength_units` goes with the wavelengths,
`no_data` is the mark of an absent entry, and `stack` has a microscope's axes and pixel size. The
place on the map stays in its format's own words, under `envi` or `tiff_tags`, so that no
translation touches it unless the output is of the other format.
"""

import math
from collections.abc import Iterable
from typing import Any

Form = dict[str, Any]
IN_FILE_UNITS = ("gains", "offsets", "value_units", "reflectance_gains", "reflectance_offsets")
PER_BAND = ("band_names", "wavelengths", "band_widths", "valid_bands", "band_notes", *IN_FILE_UNITS)


def with_bands(form: Form, bands: Iterable[int]) -> Form:
    kept = list(bands)
    cut = {key: [form[key][j] for j in kept] for key in PER_BAND if key in form}
    stack = (
        {"stack": form["stack"] | {"axes": "C", "sizes": [len(kept)]}} if "stack" in form else {}
    )
    return form | cut | stack | {"shape": [*form["shape"][:2], len(kept)], "bands_cut": True}


def of_other_bands(form: Form, names: list[str]) -> Form:
    """Return a description with this one's place and pixel size, for bands of another meaning."""
    bare = {key: value for key, value in form.items() if key not in (*PER_BAND, "wavelength_units")}
    return with_bands(bare, range(len(names))) | {
        "band_names": names,
        "no_data": "nan",
        "dtype": "float32",
        "only_place": True,
    }


def finite_facts(form: Form) -> Form:
    """Return the description without any fact that holds a NaN or an infinity.

    Such a wavelength or gain means nothing, and a report could not hold it.
    """
    return {key: fact for key, fact in form.items() if _is_finite(fact)}


def _is_finite(fact: Any) -> bool:
    if isinstance(fact, dict | list | tuple):
        return all(map(_is_finite, fact.values() if isinstance(fact, dict) else fact))
    return not isinstance(fact, float) or math.isfinite(fact)


def has_scene(form: Form | None) -> bool:
    """Say whether a line with no data at all is simply outside the scene."""
    return bool(form and "shape" in form and (form["kind"] == "cube" or "no_data" in form))
