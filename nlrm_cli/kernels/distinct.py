"""Counts repeat, and still do once they are normalised. So each need be worked on only once."""

from collections.abc import Callable

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array


def on_distinct(function: Callable[[Array], Array], values: Array) -> Array:
    """As `function(values)`, for a slow function of each entry of a vector."""
    if not (core.vector_bits() and len(values)):
        return function(values)
    values = np.ascontiguousarray(values, float)
    listed = np.empty(len(values) + 1)
    places = np.empty(len(values), "i8")
    found = np.zeros(1, "i8")
    core.call("distinct", values.dtype, values, len(values), listed, places, found)
    return function(listed[: found[0]]).take(places)
