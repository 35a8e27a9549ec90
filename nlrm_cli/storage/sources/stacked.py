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
        self.tops = np.cumsum([0, *(source.stored_shape[0] for source in sources)])
        self.stored_shape = int(self.tops[-1]), sources[0].stored_shape[1]
        self.dtype = np.result_type(np.float32, *(source.dtype for source in sources))
        self.compressed = any(source.compressed for source in sources)
        if any(source.sparse for source in sources):
            self.sparse_entries = sum(
                source.sparse_entries or math.prod(source.stored_shape) for source in sources
            )

    def read(self, start: int, stop: int) -> Values:
        runs = [
            source.read(max(start - top, 0), min(stop - top, source.stored_shape[0]))
            for source, top in zip(self.sources, self.tops.tolist(), strict=False)
            if top < stop and start < top + source.stored_shape[0]
        ]
        if not self.sparse:
            return np.vstack(runs)
        from scipy import sparse

        return canonical_rows(
            sparse.vstack([sparse.csr_array(run, dtype=self.dtype) for run in runs], "csr")
        )

    def check_unchanged(self) -> None:
        for source in self.sources:
            source.check_unchanged()
