"""What the input options do to a table of any format: mark holes, and drop rows and columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import translate
from typing import Any

import numpy as np

from nlrm_cli.errors import OptionError
from nlrm_cli.kernels.arrays import Array, is_sparse
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.storage.sources.selected import selected
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.unpacked import Packing, unpacked
from nlrm_cli.table import Table
from nlrm_cli.table.channels import as_numbers, positions_of
from nlrm_cli.table.labels import Labels, listed
from nlrm_cli.table.scene import with_bands

_RANGE = re.compile(r"(\d+\.?\d*) ?- ?(\d+\.?\d*)")


def with_marks(table: Table, options: ReadOptions, strict: bool) -> Table:
    """Return the table with holes where a number marks them, so that -999 also finds -999.0.

    A table of text has already dealt with marks that are words.
    """
    numbers = options.numeric_marks
    words = sorted(options.marks - numbers.keys())
    if words and strict and "missing_marks" not in table.assumed:
        raise OptionError(
            f"{table.name}: --missing-marks {listed(words)} does not apply to "
            f"{table.format}, which "
            "holds only numbers; give numbers"
        )
    if not numbers:
        return table
    data = table.data
    if 0 in numbers.values() and (is_sparse(data) or getattr(data, "sparse", False)):
        raise OptionError(
            f"{table.name}: it is sparse, and --missing-marks 0 would make a hole of every entry "
            "that it does not store; save it as a dense matrix"
        )
    assumed = table.assumed | {"missing_marks": sorted(options.marks)}
    return replace(table, data=unpacked(data, Packing(tuple(numbers.values()))), assumed=assumed)


def matcher(patterns: Sequence[str]) -> Callable[[str], bool]:
    """Return a test of whether a label is one of these, or fits a pattern such as `ERCC-*`."""
    pieces = {
        piece for pattern in patterns for piece in (pattern, *map(str.strip, pattern.split(",")))
    } - {""}
    fits = re.compile("|".join(translate(piece) for piece in pieces) or "(?!)").match
    return lambda label: label in pieces or bool(fits(label))


def without_dropped(table: Table, options: ReadOptions, strict: bool) -> Table:
    """Return the table less the lines to drop. Those with no labels go by their numbers, from 1."""
    kept = []
    assumed = dict(table.assumed)
    for side, (kind, patterns) in enumerate(
        (("rows", options.rows_to_drop), ("columns", options.columns_to_drop))
    ):
        keep = np.ones(table.shape[side], bool)
        if patterns:
            labels = table.lines(side).labels or Labels.of(range(1, len(keep) + 1))
            if aliases := table.lines(side).aliases:  # so that MT-* finds genes listed by id
                labels = Labels(
                    (*labels.fields, *map(tuple, aliases)), labels.titles + ("",) * len(aliases)
                )
            positions = positions_of(table, side)[0]
            in_ranges, named = _in_ranges(
                labels, as_numbers(labels) if positions is None else positions, patterns
            )
            keep = ~(_matching(labels, named) | in_ranges)
            already = assumed.get(f"dropped_{kind}", [])
            if strict and (idle := _unused(labels, named, already)):
                raise OptionError(
                    f"{table.name}: --drop-{kind} {idle!r} matches none of its {kind} "
                    f"({listed(labels[:6])}); correct it, or see nlrm inspect"
                )
            if not keep.any():
                raise OptionError(
                    f"{table.name}: --drop-{kind} matches all of its {kind}; narrow it"
                )
            assumed[f"drop_{kind}"] = list(patterns)
            assumed[f"dropped_{kind}"] = [
                *already,
                *(labels.fields[0][i] for i in np.flatnonzero(~keep)),
            ]
        kept.append(np.flatnonzero(keep))
    return taken(replace(table, assumed=assumed), kept[0], kept[1])


def taken(table: Table, rows: Array, columns: Array) -> Table:
    """Return these rows and columns of a table that lies as its file has it."""
    if (len(rows), len(columns)) == table.shape:
        return table
    data: Any = selected(as_source(table.data, table.name), rows, columns)
    data = data.load() if data.in_memory and not isinstance(table.data, Source) else data
    pictured = table.form and table.form["kind"] != "cells"
    cuts_pictures = len(rows) < table.shape[0] or table.holds("image")
    if pictured and cuts_pictures:
        return replace(table.taking(rows, columns, data), form=None, images=None)
    return replace(
        table.taking(rows, columns, data),
        form=with_bands(table.form or {}, columns.tolist()) if pictured else table.form,
    )


def _in_ranges(
    labels: Labels, positions: Array | None, patterns: Sequence[str]
) -> tuple[Array, list[str]]:
    """Return the lines within ranges such as 1800-1950, and the patterns that are left.

    A line's very label is never a range.
    """
    known = {label for field in labels.fields for label in field}
    inside = np.zeros(len(labels), bool)
    rest = []
    for pattern in patterns:
        others = []
        for piece in [pattern] if pattern in known else pattern.split(","):
            ends = None if piece.strip() in known else _RANGE.fullmatch(piece.strip())
            low, high = sorted(map(float, ends.groups())) if ends else (np.inf, np.inf)
            if positions is not None and (within := (low <= positions) & (positions <= high)).any():
                inside |= within
            else:
                others.append(piece)
        if others:
            rest.append(",".join(others))
    return inside, rest


def _matching(labels: Labels, patterns: Sequence[str]) -> Array:
    fields = {label for field in labels.fields for label in field}
    exact = fields.intersection(patterns)  # even if they hold a comma or a *
    fits = matcher([pattern for pattern in patterns if pattern not in fields])
    return np.array(
        [
            any(cell in exact or fits(cell) for cell in row)
            for row in zip(*labels.fields, strict=True)
        ]
    )


def _unused(labels: Labels, patterns: Sequence[str], already: list[str]) -> str | None:
    known = [*already, *labels.titles, *(label for field in labels.fields for label in field)]
    pieces = (
        p
        for pattern in patterns
        if pattern not in known
        for p in map(str.strip, pattern.split(","))
        if p
    )
    return next((piece for piece in pieces if not any(map(matcher([piece]), known))), None)
