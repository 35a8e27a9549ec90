"""From a user's matrix to the objective that the solver sees, and back again."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlrm_cli.errors import OptionError
from nlrm_cli.kernels.arrays import Array, Factors
from nlrm_cli.model import scaling
from nlrm_cli.model.entries import check_entries, check_norm, warnings_about_logs
from nlrm_cli.model.losses import LOSSES
from nlrm_cli.model.objective import Objective
from nlrm_cli.model.weights import weights_for, with_weights
from nlrm_cli.options.model import Axis, Model
from nlrm_cli.options.settings import Settings
from nlrm_cli.storage.cleaning import Cleaning
from nlrm_cli.storage.cluster import ClusterMatrix, connect, running_client
from nlrm_cli.storage.local import LocalMatrix
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.storage.sources.dask_array import DaskSource
from nlrm_cli.storage.sources.in_memory import ArraySource
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.survey import Lines, Survey, survey
from nlrm_cli.storage.threads import blas_threads
from nlrm_cli.table import Table

# Within this range of norms, squares fit float32 with room to spare and no scaled copy is needed.
_SAFE_EXPONENTS = range(-10, 31)
# For a matrix this small, asking how much memory is free takes longer than a step of the solver.
_TINY_BYTES, _TINY_BUDGET = 2**24, 2**29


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
    scales: Factors | None  # that --scale divided the user's rows and columns by
    loss_exponent: int  # the user's loss is 2**loss_exponent times the objective's
    source: Source
    storage: str  # "memory", "disk" or "cluster"
    warnings: tuple[str, ...]
    survey_seconds: float

    @property
    def flipped(self) -> bool:
        return self.source.flipped

    def in_units(self, value: Any) -> Any:
        """From the units of `matrix` to the user's."""
        return np.ldexp(value, self.matrix.cleaning.exponent)

    def reported_loss(self, value: float) -> float | None:
        """None where it is beyond the range of a float."""
        with np.errstate(over="ignore"):
            loss = float(np.ldexp(self.objective.loss.reported * value, self.loss_exponent))
        return loss if math.isfinite(loss) else None

    @property
    def shrink_unit(self) -> float:
        return float(2.0 ** (self.loss_exponent / 2))

    @property
    def plain(self) -> bool:
        """Whether what is minimised is the plain squared error of `matrix`."""
        return self.objective.plain and self.scales is None and not self.model.shrink

    def shrink(self, settings: Settings) -> float | None:
        """In the objective's units. None: to be chosen on held-out entries."""
        asked = settings.model.shrink
        return None if asked is None else asked / self.shrink_unit

    def oriented(self, stored_rows: Any, stored_columns: Any) -> tuple[Any, Any]:
        """Swap a pair between the stored order and the user's."""
        return (stored_columns, stored_rows) if self.flipped else (stored_rows, stored_columns)

    def stored_side(self, axis: Axis) -> int:
        return int((axis == "columns") != self.flipped)

    def relative(self, residual: Any) -> Any:
        """A zero matrix is fitted exactly, so its relative residual is 0."""
        return residual / (self.matrix.norm or 1)

    def least_entry(self, least_solved: float) -> float:
        """Rows and columns that were set aside come back as zeros."""
        whole = self.matrix.shape == self.source.stored_shape
        return float(self.in_units(least_solved if whole else min(least_solved, 0.0)))

    def unscaled(self, u: Array, v: Array) -> Factors:
        """From factors of the objective's matrix to those of `matrix`."""
        cleaning = self.objective.a.cleaning
        rows, columns = cleaning.scaling
        if rows is None or columns is None:
            return u, v
        return u / _kept(rows, cleaning.rows)[:, None], v / _kept(columns, cleaning.columns)[
            :, None
        ]

    def restore(self, u: Array, v: Array) -> Factors:
        """Row-aligned arrays for the user's rows and columns, with zeros for the empty ones."""
        m, n = self.source.stored_shape
        cleaning = self.matrix.cleaning
        return self.oriented(_with_zeros(u, cleaning.rows, m), _with_zeros(v, cleaning.columns, n))

    def reduce(self, u: Array, v: Array) -> Factors:
        """The inverse of `restore`."""
        u, v = self.oriented(u, v)
        return _kept(u, self.matrix.cleaning.rows), _kept(v, self.matrix.cleaning.columns)


@contextmanager
def open_problem(
    table: Table, settings: Settings, scales: Factors | None = None, new_samples: bool = False
) -> Iterator[Problem]:
    """Check the entries against the settings, and keep any cluster open meanwhile.

    `new_samples` follow an earlier fit: they stay the stored rows, no line is set aside, and that
    fit's `scales` stand in for those of --scale.
    """
    began, model = time.perf_counter(), _with_axis(settings.model, table)
    weights = weights_for(table, model) if model.weighted else None
    with blas_threads(1), ExitStack() as stack:
        stored, source, storage = _open_storage(table, weights, settings, stack, new_samples)
        as_read = survey(stored, settings.negative == "clip", settings.missing == "zero")
        check_entries(table, weights, as_read, settings)
        warnings = *table.warnings, *warnings_about_logs(stored, as_read, settings)
        model, cleaning, as_fitted = _prepare(table, stored, as_read, model, settings)
        loss, (fitted, found) = LOSSES[model.loss], (cleaning, as_fitted)
        exponent = cleaning.exponent
        if model.scale != "none" or scales:
            lines = (as_fitted.rows, as_fitted.columns)[:: -1 if source.flipped else 1]
            scales = scales or scaling.scales(model.scale, lines[0], lines[1], 2.0**exponent)
            fitted, found, exponent = _scale(stored, cleaning, scales)
        matrix, *lines_kept = _without_empty_lines(
            stored, cleaning, as_fitted, as_fitted, new_samples
        )
        a = matrix
        if scales:
            a, *lines_kept = _without_empty_lines(stored, fitted, found, as_fitted, new_samples)
        yield Problem(
            table,
            model,
            matrix,
            Objective.of(a, loss, *lines_kept),
            as_read,
            as_fitted,
            scales,
            loss.degree * exponent + cleaning.weight_exponent,
            source,
            storage,
            (*warnings, *(weights.warnings_with_name() if weights else ())),
            time.perf_counter() - began,
        )
        source.check_unchanged()


def _with_axis(model: Model, table: Table) -> Model:
    if not model.normalizes or model.axis:
        return model
    return replace(model, axis=sample_axis(table, "--normalize"))


def sample_axis(table: Table, needed_by: str) -> Axis:
    if table.samples is None:
        raise OptionError(
            f"{table.name}: {needed_by} has to know which way the samples lie; add --axis rows if "
            "each row is a sample, or --axis columns"
        )
    return table.samples


def _open_storage(
    table: Table, weights: Table | None, settings: Settings, stack: ExitStack, keep_rows: bool
) -> tuple[Matrix, Source, str]:
    source = as_source(table.data, table.name)
    tiny = settings.memory is None and source.bytes_to_hold < _TINY_BYTES
    budget = _TINY_BUDGET if tiny else settings.memory_budget
    client = stack.enter_context(connect(settings)) if settings.scheduler else None
    if client is None and isinstance(source, DaskSource):
        client = running_client()
    copies = 2 if weights else 1
    if client is None and not source.in_memory and copies * source.bytes_to_hold <= budget:
        source = (
            ArraySource(source.load()) if keep_rows else ArraySource.tall(source.load(), table.name)
        )
        budget -= copies * source.bytes_to_hold // 2
    if weights:
        source = with_weights(source, weights, settings.model, budget // 2)
    if client is not None:
        memory = None if settings.memory is None else budget
        return ClusterMatrix.of(client, source, table.name, memory), source, "cluster"
    stored = LocalMatrix(source, Cleaning(), settings.thread_count, budget)
    return stored, source, "memory" if source.in_memory else "disk"


def _prepare(
    table: Table, stored: Matrix, found: Survey, model: Model, settings: Settings
) -> tuple[Model, Cleaning, Survey]:
    """Everything up to the scaling, with a survey of what that leaves."""
    cleaning = Cleaning(
        zero_missing=found.missing.count > 0 and settings.missing == "zero",
        holes=found.holes > 0,
        clip=settings.negative == "clip" and found.negative.count > 0,
        log1p=bool(model.log1p),
        weight_exponent=math.frexp(found.largest_weight)[1] if model.weighted else 0,
    )
    if model.normalizes:
        by_rows = (model.axis == "rows") != stored.flipped
        samples = found.rows if by_rows else found.columns
        total = float(model.normalize_to or scaling.median_total(samples))
        model, multipliers = replace(model, normalize_to=total), scaling.to_total(samples, total)
        cleaning = replace(
            cleaning, normalising=(multipliers, None) if by_rows else (None, multipliers)
        )
    if model.normalizes or model.log1p:
        found = survey(stored.cleaned(cleaning))
        check_norm(table, found.norm)
    if (exponent := math.frexp(found.norm)[1]) not in _SAFE_EXPONENTS:
        cleaning = replace(cleaning, exponent=exponent)
        found = survey(stored.cleaned(cleaning))
    return model, cleaning, found


def _scale(stored: Matrix, cleaning: Cleaning, scales: Factors) -> tuple[Cleaning, Survey, int]:
    """The last is the power of two by which the user's scaled entries exceed these."""
    rows, columns = (1 / side for side in scales[:: -1 if stored.flipped else 1])
    exponent = cleaning.exponent
    while True:
        scaled = replace(cleaning, scaling=(rows, columns))
        found = survey(stored.cleaned(scaled))
        if (excess := math.frexp(found.norm)[1]) in _SAFE_EXPONENTS:
            return scaled, found, exponent
        rows, exponent = np.ldexp(rows, -excess), exponent + excess


def _without_empty_lines(
    stored: Matrix, cleaning: Cleaning, found: Survey, judged_by: Survey, keep_empty: bool
) -> tuple[Matrix, Lines, Lines]:
    rows, columns = (
        None if keep_empty or lines.nonzeros.all() else np.flatnonzero(lines.nonzeros)
        for lines in (judged_by.rows, judged_by.columns)
    )
    (m, n), keeps = stored.shape, not keep_empty
    # Lines that are missing altogether, such as a scene's no-data pixels, take their holes along.
    absent = (found.rows.holes == n).sum() * keeps, (found.columns.holes == m).sum() * keeps
    row_lines, column_lines = (
        Lines(*(_kept(totals, kept) for totals in lines._replace(holes=lines.holes - gone)))
        for lines, kept, gone in (
            (found.rows, rows, absent[1]),
            (found.columns, columns, absent[0]),
        )
    )
    a = stored.cleaned(
        replace(cleaning, holes=bool(row_lines.holes.any()), rows=rows, columns=columns)
    )
    a.norm, a.nonzeros = found.norm, found.nonzeros
    a.line_squares = row_lines.squares, column_lines.squares
    return a, row_lines, column_lines


def _kept(array: Array, kept: Array | None) -> Array:
    return array if kept is None else array[kept]


def _with_zeros(array: Array, kept: Array | None, length: int) -> Array:
    if kept is None:
        return array
    whole = np.zeros((length, *array.shape[1:]))
    whole[kept] = array
    return whole
