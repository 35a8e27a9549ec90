"""From a user's matrix to the one that the solver sees, and back again."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.errors import InputError
from nlrm_cli.labels import counted
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.matrix.cleaning import Cleaning
from nlrm_cli.matrix.cluster import ClusterMatrix, connect, running_client
from nlrm_cli.matrix.dask_array import DaskSource
from nlrm_cli.matrix.in_memory import ArraySource
from nlrm_cli.matrix.local import LocalMatrix
from nlrm_cli.matrix.source import Source
from nlrm_cli.matrix.storage import as_source
from nlrm_cli.matrix.survey import Flaw, Survey, survey
from nlrm_cli.matrix.threads import blas_threads
from nlrm_cli.settings import Settings
from nlrm_cli.table import Table

# Within this range of norms, squares fit float32 with room to spare and no scaled copy is needed.
_SAFE_EXPONENTS = range(-10, 31)
# Outside these, the products that make up X would underflow and lose their sign, or overflow.
_LEAST_NORM, _MOST_NORM = 1e-220, 1e307


@dataclass(frozen=True, eq=False)
class Problem:
    """`matrix` has no empty row or column, a safe scale, and may be the transpose of `table`."""

    table: Table
    matrix: Matrix
    survey: Survey
    source: Source
    storage: str  # "memory", "disk" or "cluster"
    survey_seconds: float

    @property
    def flipped(self) -> bool:
        return self.source.flipped

    def unscale(self, value: Any) -> Any:
        return np.ldexp(value, self.matrix.cleaning.exponent)

    def oriented(self, stored_rows: Any, stored_columns: Any) -> tuple[Any, Any]:
        """Swap a pair between the stored order and the user's."""
        return (stored_columns, stored_rows) if self.flipped else (stored_rows, stored_columns)

    def relative(self, residual: Any) -> Any:
        """A zero matrix is fitted exactly, so its relative residual is 0."""
        return residual / (self.matrix.norm or 1)

    def least_entry(self, least_solved: float) -> float:
        """Rows and columns that were set aside come back as zeros."""
        whole = self.matrix.shape == self.source.stored_shape
        return float(self.unscale(least_solved if whole else min(least_solved, 0.0)))

    def restore(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Row-aligned arrays for the user's rows and columns, with zeros for the empty ones."""
        m, n = self.source.stored_shape
        cleaning = self.matrix.cleaning
        return self.oriented(_with_zeros(u, cleaning.rows, m), _with_zeros(v, cleaning.columns, n))

    def reduce(self, u: Array, v: Array) -> tuple[Array, Array]:
        """The inverse of `restore`."""
        u, v = self.oriented(u, v)
        rows, columns = self.matrix.cleaning.rows, self.matrix.cleaning.columns
        return u if rows is None else u[rows], v if columns is None else v[columns]


@contextmanager
def open_problem(table: Table, settings: Settings) -> Iterator[Problem]:
    """Check the entries against the settings, and keep any cluster open meanwhile."""
    began = time.perf_counter()
    with blas_threads(1), ExitStack() as stack:
        source, budget = as_source(table.data, table.name), settings.memory_budget
        client = stack.enter_context(connect(settings)) if settings.scheduler else None
        if client is None and isinstance(source, DaskSource):
            client = running_client()
        stored: Matrix
        if client is not None:
            stored, storage = ClusterMatrix.of(client, source, table.name), "cluster"
        else:
            if not source.in_memory and source.bytes_to_hold <= budget:
                source = ArraySource.tall(source.load(), table.name)
                budget -= source.bytes_to_hold // 2
            stored = LocalMatrix(source, Cleaning(), settings.thread_count, budget)
            storage = "memory" if source.in_memory else "disk"
        found = survey(stored, source.flipped, settings.negative == "clip")
        check_entries(table, found, settings)
        matrix = stored.cleaned(_cleaning_for(found, settings))
        matrix.norm = math.ldexp(found.norm, -matrix.cleaning.exponent)
        matrix.nonzeros = found.nonzeros
        yield Problem(table, matrix, found, source, storage, time.perf_counter() - began)


def check_entries(table: Table, found: Survey, settings: Settings) -> None:
    def refuse(flaw: Flaw, kind: str, way_out: str) -> None:
        if flaw.first is not None:
            entries = counted(flaw.count, f"{kind} entry", f"{kind} entries")
            first = "the first at" if flaw.count > 1 else "at"
            place = table.place(*flaw.first)
            raise InputError(f"{table.name}: {entries}, {first} {place}. {way_out}")

    refuse(found.infinite, "infinite", "Put a number there, or NaN with --missing fit")
    if settings.missing == "error":
        way_out = "Use --missing fit to fit around the holes, or --missing zero"
        refuse(found.missing, "missing (empty or NaN)", way_out)
    if settings.negative == "error":
        way_out = "Use --negative clip to read them as zero, or --negative keep to fit them as is"
        if len(table.assumed.get("datasets", ())) > 1:
            way_out += "; the file also has other matrices for --dataset, which nlrm inspect lists"
        refuse(found.negative, "negative", way_out)
    if settings.missing == "fit" and found.missing.count == math.prod(table.shape):
        raise InputError(f"{table.name}: every entry is missing; check how it is read")
    if found.norm and not _LEAST_NORM <= found.norm <= _MOST_NORM:
        raise InputError(
            f"{table.name}: the matrix's norm is outside {_LEAST_NORM:g} to {_MOST_NORM:g}; "
            f"scale it {'up' if found.norm < 1 else 'down'}"
        )


def _cleaning_for(found: Survey, settings: Settings) -> Cleaning:
    exponent = math.frexp(found.norm)[1]
    has_missing = found.missing.count > 0
    cleaning = Cleaning(
        exponent=0 if exponent in _SAFE_EXPONENTS else exponent,
        clip=settings.negative == "clip" and found.negative.count > 0,
        zero_missing=has_missing and settings.missing == "zero",
        holes=has_missing and settings.missing == "fit",
    )
    rows, columns = (
        None if counts.all() else np.flatnonzero(counts)
        for counts in (found.row_nonzeros, found.column_nonzeros)
    )
    return replace(cleaning, rows=rows, columns=columns)


def _with_zeros(array: Array, kept: Array | None, length: int) -> Array:
    if kept is None:
        return array
    whole = np.zeros((length, *array.shape[1:]))
    whole[kept] = array
    return whole
