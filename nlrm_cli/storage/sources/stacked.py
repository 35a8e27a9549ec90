"""The rows of several sources, one after another."""

import math

import numpy as np

from nlrm_cli.kernels.arrays import Values
from nlrm_cli.storage.sources.in_memory import canonical_rows
from nlrm_cli.storage.sources.source import Source


class Stacked(Source):
    """None of the sources is flipped. If any is sparse, so is the whole."""

    def __init__(self, sources: list[Source]) -> None:
        self.sources = sources
        self.tops = np.cumsum([0, *(one.stored_shape[0] for one in sources)])
        self.stored_shape = int(self.tops[-1]), sources[0].stored_shape[1]
        self.dtype = np.result_type(np.float32, *(one.dtype for one in sources))
        self.compressed = any(one.compressed for one in sources)
        if any(one.sparse for one in sources):
            self.sparse_entries = sum(
                one.sparse_entries or math.prod(one.stored_shape) for one in sources
            )

    def read(self, start: int, stop: int) -> Values:
        runs = [
            one.read(max(start - top, 0), min(stop - top, one.stored_shape[0]))
            for one, top in zip(self.sources, self.tops.tolist(), strict=False)
            if top < stop and start < top + one.stored_shape[0]
        ]
        if not self.sparse:
            return np.vstack(runs)
        from scipy import sparse

        return canonical_rows(
            sparse.vstack([sparse.csr_array(run, dtype=self.dtype) for run in runs], "csr")
        )

    def check_unchanged(self) -> None:
        for one in self.sources:
            one.check_unchanged()
