"""Names for the array types that cross module boundaries."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Precision: TypeAlias = type[np.floating[Any]]
# A NumPy array or a SciPy CSR array. Naming the second would import SciPy at start-up.
Values: TypeAlias = Any
FactorPair: TypeAlias = tuple[Array, Array]

_Item = TypeVar("_Item")

EPSILON = float(np.finfo(np.float64).eps)


def is_sparse(value: object) -> bool:
    """Say whether this is a SciPy sparse matrix, found out without importing SciPy."""
    return hasattr(value, "tocsr")


def dense(block: Values) -> Array:
    return np.asarray(block.toarray() if is_sparse(block) else block)


def row_dots(left: Array, right: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", left, right))


def row_lengths(array: Array) -> Array:
    return np.asarray(np.sqrt(row_dots(array, array)))


def even_slices(length: int, longest: int) -> list[slice]:
    """Return the fewest slices of nearly equal size, none over `longest`, that cover `length`."""
    count = -(-length // max(longest, 1))
    return [slice(i * length // count, (i + 1) * length // count) for i in range(count)]


def masked_as_nan(values: Any) -> Array:
    if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
        values = np.ma.stack(values)
    if np.ma.isMaskedArray(values) and values.dtype.kind in "biuf":
        return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))
    return np.asarray(values)


def oriented(swapped: int, first: _Item, second: _Item) -> tuple[_Item, _Item]:
    """Return the two in this order, or swapped.

    With the samples' side as `swapped`, that turns (rows, columns) into (samples, features), and
    back.
    """
    return (second, first) if swapped else (first, second)


def fractions_of(values: Array) -> Array:
    """Return each row over its sum. An empty one stays empty."""
    totals = values.sum(axis=1, keepdims=True)
    return np.asarray(values / np.where(totals > 0, totals, 1))
