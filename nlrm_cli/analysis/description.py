"""What a report says about the input, and the warnings that its entries call for."""

from typing import Any

import numpy as np

from nlrm_cli.errors import OptionError
from nlrm_cli.labels import counted, first_few, name_of
from nlrm_cli.matrix.problem import Problem
from nlrm_cli.result import Report
from nlrm_cli.settings import Settings, check_whole
from nlrm_cli.table import Table


def describe_reading(table: Table) -> Report:
    facts = {"path": table.path, "format": table.format, "transposed": table.transposed}
    return facts | table.assumed


def describe_input(problem: Problem, settings: Settings) -> Report:
    found = problem.survey
    rows, columns = problem.oriented(found.row_nonzeros, found.column_nonzeros)
    return describe_reading(problem.table) | {
        "shape": list(problem.source.shape),
        "sparse": problem.source.sparse,
        "storage": problem.storage,
        "negative_entries": found.negative.count,
        "negative": settings.negative,
        "missing_entries": found.missing.count,
        "missing": settings.missing,
        "empty_rows": int((rows == 0).sum()),
        "empty_columns": int((columns == 0).sum()),
    }


def warnings_for(problem: Problem, rank: int) -> list[str]:
    """The reader's own, and one for rows or columns with fewer observations than unknowns."""
    warnings, table, shape = list(problem.table.warnings), problem.table, problem.source.shape
    if not problem.matrix.holes:
        return warnings
    holes = problem.oriented(problem.survey.row_missing, problem.survey.column_missing)
    for kind, labels, missing, length in (
        ("row", table.row_labels, holes[0], shape[1]),
        ("column", table.column_labels, holes[1], shape[0]),
    ):
        if len(thin := np.flatnonzero(length - missing < rank)):
            names = first_few([name_of(kind, int(index), labels) for index in thin])
            warnings.append(
                f"{counted(len(thin), kind)} with fewer observed entries than the rank: "
                f"{names}. The values filled in there are guesses; leave those out, or lower --rank"
            )
    return warnings


def check_rank(rank: Any, problem: Problem) -> int:
    check_whole("--rank", rank, least=1)
    m, n = problem.source.shape
    if rank > min(m, n):
        raise OptionError(
            f"{problem.table.name}: --rank {rank} is above the smaller side of this {m:,} x {n:,} "
            f"matrix; choose from 1 to {min(m, n):,}"
        )
    return int(rank)
