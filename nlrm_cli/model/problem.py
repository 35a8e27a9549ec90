"""From a user's matrix to the objective that the solver sees, and back again."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlrm_cli.errors import OptionError, ResourceError
from nlrm_cli.host.machine import available_memory, format_size
from nlrm_cli.kernels.arrays import Array, FactorPair, oriented
from nlrm_cli.model.entries import check_entries, check_norm, looks_logged, warnings_about_logs
from nlrm_cli.model.losses import LOSSES
from nlrm_cli.model.objective import Objective
from nlrm_cli.model.steps import CONVERSIONS, after
from nlrm_cli.model.steps.scale import Scale
from nlrm_cli.model.steps.step import Staged
from nlrm_cli.model.steps.units import Units
from nlrm_cli.model.weights import weights_for, with_weights
from nlrm_cli.options.model import Axis, Model
from nlrm_cli.options.settings import Settings
from nlrm_cli.storage.cleaning import Cleaning
from nlrm_cli.storage.cluster import ClusterMatrix, connect, running_client
from nlrm_cli.storage.local import LocalMatrix
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.rows import by_rows
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.storage.sources.dask_array import DaskSource
from nlrm_cli.storage.sources.in_memory import ArraySource
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.spooled import spooled
from nlrm_cli.storage.survey import Lines, Survey, survey
from nlrm_cli.storage.threads import blas_threads
from nlrm_cli.table import Table

# For a matrix this small, asking how much memory is free takes longer than a step of the solver.
_TINY_BYTES = 2**24
_TINY_BUDGET = 2**29
# Factors, their earlier values, their steps and the lift's trials, at the least.
_FACTOR_COPIES = 10


@dataclass(frozen=True, eq=False)
class Problem:
    """`matrix` is the data after --normalize and --log1p. It has no empty row or column, is divided
    by a power of two if need be, and may be the transpose of `table`. The objective's own matrix
    is that one under --scale."""

    table: Table
    model: Model  # with the axis and the total that were used
    matrix: Matrix
    objective: Objective
    as_read: Survey
    as_fitted: Survey  # of `matrix`, with its empty rows and columns
    learned: dict[str, Array]  # by the steps on the data
    loss_exponent: int  # the user's loss is 2**loss_exponent times the objective's
    source: Source
    storage: str  # "memory", "disk" or "cluster"
    warnings: tuple[str, ...]
    survey_seconds: float
    looks_logged: bool  # as it was read

    @property
    def flipped(self) -> bool:
        return self.source.flipped

    @property
    def scaled(self) -> bool:
        return self.objective.a is not self.matrix

    def in_units(self, value: Any) -> Any:
        """Convert from the units of `matrix` to the user's."""
        return np.ldexp(value, self.matrix.cleaning.exponent)

    def reported_loss(self, value: float) -> float | None:
        """Return a value of the objective in the user's units, or None if no float holds it."""
        with np.errstate(over="ignore"):
            loss = float(np.ldexp(self.objective.loss.reported * value, self.loss_exponent))
        return loss if math.isfinite(loss) else None

    @property
    def shrink_unit(self) -> float:
        return float(2.0 ** np.clip(self.loss_exponent / 2, -1000, 1000))

    @property
    def is_unscaled_least_squares(self) -> bool:
        """Whether what is minimised is the plain squared error of `matrix`."""
        return self.objective.is_least_squares and not self.scaled and not self.model.shrink

    def shrink(self, settings: Settings) -> float | None:
        """Return the shrinkage in the objective's units, or None if it is yet to be chosen."""
        given = settings.shrink
        return None if given is None else given / self.shrink_unit

    def oriented(self, stored_rows: Any, stored_columns: Any) -> tuple[Any, Any]:
        """Swap a pair between the stored order and the user's."""
        return oriented(self.flipped, stored_rows, stored_columns)

    @property
    def sample_side(self) -> int:
        return self.stored_side(self.model.axis or "rows")

    def stored_side(self, axis: Axis) -> int:
        return int((axis == "columns") != self.flipped)

    def relative(self, residual: Any) -> Any:
        """Return a residual over the norm of A. A zero matrix is fitted exactly, which gives 0."""
        return residual / (self.matrix.norm or 1)

    def least_entry(self, least_solved: float) -> float:
        """Return X's least entry. Rows and columns that were set aside come back as zeros."""
        whole = self.matrix.shape == self.source.stored_shape
        return float(self.in_units(least_solved if whole else min(least_solved, 0.0)))

    def unscaled(self, u: Array, v: Array) -> FactorPair:
        """Convert factors of the objective's matrix to those of `matrix`."""
        cleaning = self.objective.a.cleaning
        rows, columns = cleaning.scaling
        if rows is None or columns is None:
            return u, v
        rows, columns = _kept(rows, cleaning.rows), _kept(columns, cleaning.columns)
        return u / rows[:, None], v / columns[:, None]

    def restore(self, u: Array, v: Array) -> FactorPair:
        """Return factors for the user's rows and columns, with zeros for the empty ones."""
        m, n = self.source.stored_shape
        cleaning = self.matrix.cleaning
        return self.oriented(_with_zeros(u, cleaning.rows, m), _with_zeros(v, cleaning.columns, n))

    def reserve_memory(self, rank: int) -> None:
        """Set aside the memory that factors of this rank need, or refuse."""
        numbers = _FACTOR_COPIES * sum(self.matrix.shape) + 2 * sum(self.source.shape)
        needed = 8 * rank * numbers
        if needed > 2**28 and needed > (free := available_memory()):
            raise ResourceError(
                f"{self.table.name}: the factors at rank {rank} need {format_size(needed)} and "
                f"{format_size(free)} is free; lower --rank"
            )
        self.objective.a.reserve(needed)

    def reduce(self, u: Array, v: Array) -> FactorPair:
        """Return factors of the user's lines as those of `matrix`, undoing `restore`."""
        u, v = self.oriented(u, v)
        return _kept(u, self.matrix.cleaning.rows), _kept(v, self.matrix.cleaning.columns)


@contextmanager
def open_problem(
    table: Table,
    settings: Settings,
    learned: dict[str, Array] | None = None,
    sample_rows: bool = False,
) -> Iterator[Problem]:
    """Check the entries against the settings, and keep any cluster open meanwhile.

    With `sample_rows`, the samples are the stored rows and no line is set aside. The steps on the
    data use what they `learned` in an earlier fit.
    """
    began = time.perf_counter()
    model = _with_axis(Model.of(settings), table)
    weights = weights_for(table, model) if model.weighted else None
    with blas_threads(1), ExitStack() as stack:
        stored, source, storage = _open_storage(table, weights, settings, stack, sample_rows)
        as_read = survey(stored, settings.negative == "clip", settings.missing == "zero")
        check_entries(table, weights, stored, as_read, settings)
        logged = looks_logged(stored, as_read)
        warnings = *table.warnings, *warnings_about_logs(logged, as_read, settings)
        cleaning = Cleaning(
            zero_missing=as_read.missing.count > 0 and settings.missing == "zero",
            holes=as_read.holes > 0,
            clip=settings.negative == "clip" and as_read.negative.count > 0,
            weight_exponent=math.frexp(as_read.largest_weight)[1] if model.weighted else 0,
        )
        converted = after(CONVERSIONS, Staged(stored, cleaning, as_read, model, learned or {}))
        check_norm(table, converted.survey.norm)
        data = after((Units(),), converted)
        even = after((Scale(),), data)
        loss = LOSSES[model.loss]
        matrix, rows, columns = _without_empty_lines(data, data.survey, sample_rows)
        a = matrix
        if even is not data:
            a, rows, columns = _without_empty_lines(even, data.survey, sample_rows)
        yield Problem(
            table=table,
            model=data.model,
            matrix=matrix,
            objective=Objective.of(a, loss, rows, columns),
            as_read=as_read,
            as_fitted=data.survey,
            learned=even.learned,
            loss_exponent=loss.degree * even.exponent + cleaning.weight_exponent,
            source=source,
            storage=storage,
            looks_logged=logged,
            warnings=(*warnings, *even.notes, *(weights.warnings_with_name() if weights else ())),
            survey_seconds=time.perf_counter() - began,
        )
        source.check_unchanged()


def _with_axis(model: Model, table: Table) -> Model:
    if model.axis or not (model.normalizes or model.scale == "overdispersed"):
        return model
    return replace(
        model,
        axis=sample_axis(table, "--normalize" if model.normalizes else "--scale overdispersed"),
    )


def sample_axis(table: Table, needed_by: str) -> Axis:
    if table.samples is None:
        raise OptionError(
            f"{table.name}: {needed_by} has to know which way the samples lie; add --axis rows if "
            "each row is a sample, or --axis columns"
        )
    return table.samples


def _open_storage(
    table: Table, weights: Table | None, settings: Settings, stack: ExitStack, sample_rows: bool
) -> tuple[Matrix, Source, str]:
    source = as_source(table.data, table.name)

    def by_samples(given: Source) -> Source:
        return (
            by_rows(given.T, table.name).T
            if settings.axis == "columns"
            else by_rows(given, table.name)
        )

    source = by_samples(source) if sample_rows else source
    tiny = settings.memory is None and source.bytes_to_hold < _TINY_BYTES
    budget = _TINY_BUDGET if tiny else settings.memory_budget
    client = stack.enter_context(connect(settings)) if settings.scheduler else None
    if client is None and isinstance(source, DaskSource):
        client = running_client()
    copies = 2 if weights else 1
    if client is None and not source.in_memory and copies * source.bytes_to_hold <= budget:
        whole = source.read(0, source.stored_shape[0])
        source = (
            ArraySource(whole, source.flipped)
            if sample_rows
            else ArraySource.tall(whole.T if source.flipped else whole, table.name)
        )
        budget -= copies * source.bytes_to_hold // 2
    if weights:
        source = with_weights(source, weights, settings, budget // 2)
    if client is not None:
        memory = None if settings.memory is None else budget
        return ClusterMatrix.of(client, source, table.name, memory), source, "cluster"
    stored = LocalMatrix(spooled(source), Cleaning(), settings.thread_count, budget)
    return stored, source, "memory" if source.in_memory else "disk"


def _without_empty_lines(
    data: Staged, judged_by: Survey, keep_empty: bool
) -> tuple[Matrix, Lines, Lines]:
    """Return the matrix of the lines that have entries, and their totals."""
    totals = data.survey
    m, n = data.stored.shape
    rows, columns = (
        None if keep_empty or lines.nonzeros.all() else np.flatnonzero(lines.nonzeros)
        for lines in (judged_by.rows, judged_by.columns)
    )
    # Lines that are missing altogether, such as a scene's no-data pixels, take their holes along.
    absent_rows = 0 if keep_empty else int((totals.rows.holes == n).sum())
    absent_columns = 0 if keep_empty else int((totals.columns.holes == m).sum())
    of_rows = _of_kept_lines(totals.rows, rows, absent_columns)
    of_columns = _of_kept_lines(totals.columns, columns, absent_rows)
    cleaning = replace(data.cleaning, holes=bool(of_rows.holes.any()), rows=rows, columns=columns)
    a = data.stored.cleaned(cleaning)
    a.with_sizes(totals.norm, totals.nonzeros, (of_rows.squares, of_columns.squares))
    return a, of_rows, of_columns


def _of_kept_lines(lines: Lines, kept: Array | None, holes_gone: int) -> Lines:
    lines = lines._replace(holes=lines.holes - holes_gone)
    return Lines._make(_kept(totals, kept) for totals in lines)


def _kept(array: Array, kept: Array | None) -> Array:
    return array if kept is None else array[kept]


def _with_zeros(array: Array, kept: Array | None, length: int) -> Array:
    if kept is None:
        return array
    whole = np.zeros((length, *array.shape[1:]))
    whole[kept] = array
    return whole
