"""Some of a source's rows and columns, in any order."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, Values, is_sparse
from nlrm_cli.storage.sources.in_memory import ArraySource, canonical_rows
from nlrm_cli.storage.sources.source import Source


def selected(source: Source, rows: Array, columns: Array, filler: float = np.nan) -> Source:
    """Return a source of these rows and columns, as the user counts them.

    An index of -1 gives a line of `filler`.
    """
    down, across = (columns, rows) if source.flipped else (rows, columns)
    if all(
        np.array_equal(x, np.arange(n))
        for x, n in zip((down, across), source.stored_shape, strict=True)
    ):
        return source
    if not source.in_memory and down.min(initial=0) >= 0 and (np.diff(down) > 0).all():
        return _Selected(source, down, across, filler)
    whole = _columns_of(source.read(0, source.stored_shape[0]), across, filler)
    whole = _columns_of(whole.T, down, filler).T
    return ArraySource(canonical_rows(whole) if is_sparse(whole) else whole, source.flipped)


class _Selected(Source):
    """Its rows are in the source's order, so that they can still be read in runs."""

    def __init__(self, whole: Source, rows: Array, columns: Array, filler: float) -> None:
        self.whole = whole
        self.rows = rows
        self.columns = columns
        self.filler = filler
        self.stored_shape = (len(rows), len(columns))
        self.flipped = whole.flipped
        self.dtype = np.result_type(whole.dtype, np.float32) if columns.min() < 0 else whole.dtype
        self.sparse_entries = whole.sparse_entries
        self.compressed = whole.compressed
        self.row_multiple = whole.row_multiple if len(rows) == whole.stored_shape[0] else 1

    def read(self, start: int, stop: int) -> Values:
        rows = self.rows[start:stop]
        run = self.whole.read(int(rows[0]), int(rows[-1]) + 1)
        run = run if run.shape[0] == len(rows) else run[rows - rows[0]]
        return _columns_of(run, self.columns, self.filler)

    def check_unchanged(self) -> None:
        self.whole.check_unchanged()


def _columns_of(values: Values, columns: Array, filler: float) -> Values:
    lacking = columns < 0
    if not is_sparse(values):
        taken = values[:, columns]
        return np.where(lacking, np.float32(filler), taken) if lacking.any() else taken
    from scipy import sparse

    if lacking.any():
        values = sparse.hstack([values, sparse.csr_array(np.full((values.shape[0], 1), filler))])
    return canonical_rows(sparse.csr_array(values)[:, columns])
