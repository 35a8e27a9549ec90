"""Counts repeat, and still do once they are normalised. So each need be worked on only once."""

from collections.abc import Callable

import numpy as np

from nlrm_cli.kernels import core
from nlrm_cli.kernels.arrays import Array


def on_distinct(function: Callable[[Array], Array], values: Array) -> Array:
    """Return `function(values)`, where that is a slow function of each entry of a vector."""
    if not (core.vector_bits() and len(values)):
        return function(values)
    values = np.ascontiguousarray(values, float)
    listed = np.empty(len(values) + 1)
    places = np.empty(len(values), "i8")
    count = np.zeros(1, "i8")
    core.call("distinct", values.dtype, values, len(values), listed, places, count)
    return function(listed[: count[0]]).take(places)
