"""Take log(1 + a)."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, Values, is_sparse
from nlrm_cli.kernels.distinct import on_distinct
from nlrm_cli.model.steps.step import Staged


class Log1p:
    def wanted(self, data: Staged) -> bool:
        return data.model.log1p

    def apply(self, data: Staged) -> Staged:
        return data.then(_Logged())


class _Logged:
    def apply(self, entries: Array, values: Values) -> Array:
        if is_sparse(values):
            return on_distinct(np.log1p, entries)
        return np.asarray(np.log1p(entries, dtype=np.float64))

    def part(self, rows: slice) -> "_Logged":
        return self
