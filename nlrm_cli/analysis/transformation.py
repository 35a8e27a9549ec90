"""Describe new samples with the components of a result."""

import math
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nlrm_cli.analysis.description import describe_input
from nlrm_cli.arrays import Array
from nlrm_cli.errors import InputError
from nlrm_cli.labels import Labels, counted, first_few, shorten
from nlrm_cli.matrix.cleaning import Cleaning
from nlrm_cli.matrix.problem import open_problem
from nlrm_cli.matrix.rows import dense_rows
from nlrm_cli.progress import OnProgress, Progress
from nlrm_cli.result import Report, Result, new_report
from nlrm_cli.settings import MissingRule, NegativeRule, Settings, check_choice
from nlrm_cli.solver.cone import Cone
from nlrm_cli.table import as_table

Axis = Literal["rows", "columns"]


@dataclass(frozen=True, eq=False)
class Transformation:
    """One row of `coordinates` for each new sample.

    New rows are rebuilt by `coordinates @ Vt`, new columns by `U @ coordinates.T`.
    """

    coordinates: Array
    labels: Labels | None
    relative_residual: float
    report: Report


def transform(
    result: Result,
    new: Any,
    axis: Axis | None = None,
    *,
    negative: NegativeRule = "error",
    missing: MissingRule = "error",
    progress: OnProgress | None = None,
) -> Transformation:
    """For each new row (or column), the closest fit whose reconstruction is nonnegative.

    Features are matched by label where both sides have labels. Those that `new` lacks are an
    error, unless `missing` is "fit" or "zero". The default axis is "rows", but for a set of images.
    """
    settings, table = Settings(negative=negative, missing=missing), as_table(new)
    axis = axis or ("columns" if table.images else "rows")
    check_choice("--axis", axis, ("rows", "columns"))
    size, fitted_size = (
        facts.get("image_size") for facts in (table.assumed, result.report["input"])
    )
    if table.images and fitted_size not in (None, size):
        raise InputError(
            f"{table.name}: its images are {size} and the result's are {fitted_size}; "
            f"use --resize {fitted_size}"
        )
    by_rows = axis == "rows"
    basis, scores = (result.Vt.T, result.U) if by_rows else (result.U, result.Vt.T)
    real = result.s > 0
    cone = Cone(basis[:, real], (scores * (result.s / (result.s[0] or 1)))[:, real].sum(axis=0))
    with open_problem(table, settings) as problem:
        source = problem.source if by_rows else problem.source.T
        labels, features = (table.row_labels, table.column_labels)[:: 1 if by_rows else -1]
        saved = result.column_labels if by_rows else result.row_labels
        match = _match(table.name, axis, saved, features, (len(basis), source.shape[1]), missing)
        exponent = problem.matrix.cleaning.exponent
        cleaning = Cleaning(
            exponent=exponent, clip=negative == "clip", zero_missing=missing == "zero"
        )
        coordinates = np.zeros((source.shape[0], result.rank))
        errors, squares, began = 0.0, 0.0, time.perf_counter()
        for rows, block in dense_rows(source, table.name):
            samples = np.where(match.positions < 0, np.nan, block[:, match.positions])
            samples = cleaning.apply(samples, 0, np.float64)
            fitted = cone.closest(samples)
            coordinates[rows, real] = problem.unscale(fitted)
            errors += np.nansum((samples - fitted @ cone.v.T) ** 2)
            squares += np.nansum(samples**2)
            if progress:
                left = (time.perf_counter() - began) * (len(coordinates) / rows.stop - 1)
                progress(Progress("transforming", seconds_left=left))
    relative_residual = math.sqrt(errors / squares) if squares else 0.0
    report = new_report(
        "transform",
        input=describe_input(problem, settings),
        axis=axis,
        rank=result.rank,
        samples=len(coordinates),
        relative_residual=relative_residual,
        matched_by="label" if saved and features else "position",
        missing_features=match.lacking,
        unused_features=match.unused,
        warnings=[*table.warnings, *match.warnings(missing)],
    )
    return Transformation(coordinates, labels, relative_residual, report)


@dataclass(frozen=True, eq=False)
class _Match:
    positions: Array  # for each saved feature, its index in the new data, or -1
    lacking: list[str]
    unused: list[str]

    def warnings(self, missing: MissingRule) -> list[str]:
        treatment = "fitted around" if missing == "fit" else "read as zero"
        return [
            f"{counted(len(names), 'feature')} {what}: {_listed(names)}"
            for names, what in (
                (self.lacking, f"missing from the new data, and {treatment}"),
                (self.unused, "unknown to the result, and left out"),
            )
            if names
        ]


def _match(
    name: str,
    axis: Axis,
    saved: Labels | None,
    given: Labels | None,
    counts: tuple[int, int],
    missing: MissingRule,
) -> _Match:
    kind, other_axis = ("column", "columns") if axis == "rows" else ("row", "rows")
    other_way = f"if its samples are {other_axis}, use --axis {other_axis}"
    if not saved or not given or saved.fields == given.fields:
        if counts[0] != counts[1]:
            raise InputError(
                f"{name}: it has {counted(counts[1], kind)} and the result has {counts[0]:,}; "
                f"make them agree, or, {other_way}"
            )
        return _Match(np.arange(counts[0]), [], [])
    ours, theirs = saved.fields[0], given.fields[0]
    if len(saved.fields) == len(given.fields) and len(set(ours)) < len(ours):
        ours, theirs = tuple(saved), tuple(given)
    known = set(ours)
    counted_twice = (Counter(ours) | Counter(theirs)).items()
    repeated = [label for label, count in counted_twice if count > 1 and label in known]
    if repeated and ours != theirs:
        raise InputError(
            f"{name}: {kind}s cannot be matched by label, since {_listed(repeated)} stands more "
            "than once; put them in the order of the result"
        )
    index = {label: position for position, label in enumerate(theirs)}
    positions = (
        np.array([index.get(label, -1) for label in ours])
        if ours != theirs
        else np.arange(counts[0])
    )
    lacking = [label for label in ours if label not in index]
    if len(lacking) == len(ours):
        raise InputError(
            f"{name}: it has none of the result's {kind}s ({_listed(lacking)}); {other_way}"
        )
    if lacking and missing == "error":
        raise InputError(
            f"{name}: it lacks {counted(len(lacking), kind)} of the result: {_listed(lacking)}. "
            "Use --missing fit to fit without them, or --missing zero"
        )
    return _Match(positions, lacking, [label for label in theirs if label not in known])


def _listed(labels: list[str]) -> str:
    return first_few([repr(shorten(label)) for label in labels])
