"""What a matrix holds, found without solving."""

import math
from itertools import islice

import numpy as np

from nlrm_cli.diagnostics.description import describe_reading
from nlrm_cli.kernels.arrays import Array, dense
from nlrm_cli.options.settings import Settings
from nlrm_cli.result import Report, new_report
from nlrm_cli.storage.cleaning import Cleaning
from nlrm_cli.storage.local import LocalMatrix
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.survey import survey
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels

_CORNER = 5


def inspect_table(table: Table) -> Report:
    source = as_source(table.data, table.name)
    settings = Settings()
    budget = settings.memory_budget
    totals = survey(LocalMatrix(source, Cleaning(), settings.thread_count, budget))
    source.check_unchanged()
    flaws = {"negative": totals.negative, "missing": totals.missing, "infinite": totals.infinite}
    not_finite = totals.missing.count + totals.infinite.count
    report: Report = new_report(
        "inspect",
        input=describe_reading(table) | {"shape": list(source.shape), "sparse": source.sparse},
        dtype=np.dtype(table.data.dtype).name,
        entries={"zero": math.prod(source.shape) - totals.nonzeros - not_finite}
        | {kind: flaw.count for kind, flaw in flaws.items()},
        first_places={kind: table.place(*flaw.first) for kind, flaw in flaws.items() if flaw.first},
        first_row_labels=_first(table.row_labels),
        first_column_labels=_first(table.column_labels),
        first_cells=[
            [x if math.isfinite(x) else None for x in row] for row in _corner(source).tolist()
        ],
        memory_bytes=source.bytes_to_hold,
        fits_in_memory=source.bytes_to_hold <= budget,
        warnings=list(table.warnings),
    )
    return report


def _first(labels: Labels | None) -> list[str] | None:
    return list(islice(labels, _CORNER)) if labels else None


def _corner(source: Source) -> Array:
    corner = dense(source.read(0, min(_CORNER, source.stored_shape[0]))[:, :_CORNER]).astype(float)
    return corner.T if source.flipped else corner
