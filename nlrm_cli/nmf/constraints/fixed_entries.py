"""Some entries keep given values: a known profile, a known zero, or a part not selected."""

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.constraints.nonnegative import Nonnegative
from nlrm_cli.nmf.quadratics import FreeEntries, Quadratic


class FixedEntries(Nonnegative):
    def __init__(self, free: Array, values: Array | float = 0.0) -> None:
        """Fix the factor at `values` wherever the mask `free` is false."""
        self._free = FreeEntries(free)
        self._values = np.broadcast_to(values, free.shape)

    @classmethod
    def of(cls, values: Array) -> Nonnegative:
        """Return the constraint that fixes every entry of `values` but its NaNs."""
        free = np.isnan(values)
        return Nonnegative() if free.all() else cls(free, values)

    def __getitem__(self, rows: slice | Array) -> "FixedEntries":
        free = self._free.mask[rows]
        is_whole = isinstance(rows, slice) and len(free) == len(
            self._values
        )  # whose patterns are kept
        return self if is_whole else FixedEntries(free, self._values[rows])

    def free(self, shape: tuple[int, int]) -> Array:
        return self._free.mask

    def project(self, factor: Array) -> Array:
        np.copyto(factor, self._values, casting="unsafe", where=~self._free.mask)
        return factor

    def improve(self, factor: Array, quadratic: Quadratic) -> Array:
        return quadratic.descend_in(factor, self._free)
