"""Several inputs as one table, on the features that all of them have."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.batches import FILE
from nlrm_cli.model.problem import sample_axis
from nlrm_cli.options.model import Axis
from nlrm_cli.result import Fit, input_of, lines_of, model_of
from nlrm_cli.storage.rows import by_rows
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.storage.sources.selected import selected
from nlrm_cli.storage.sources.stacked import Stacked
from nlrm_cli.table import Table
from nlrm_cli.table.groups import Groups
from nlrm_cli.table.labels import Labels, counted, first_few
from nlrm_cli.table.matching import checked_match, made_unique, match_either_way, match_lines


def joined(tables: Sequence[Table], axis: Axis | None) -> Table:
    """Return one table that lies as the first does. Each sample's label gains its input's name."""
    tables = [
        replace(table, path=table.path or f"input {k}") for k, table in enumerate(tables, start=1)
    ]
    axis = axis or tables[0].samples or _axis_between(*tables[:2])
    first, *others = tables = [_samples_as_rows(table, axis, tables[0]) for table in tables]
    places = np.array([np.arange(first.shape[1]), *(_places(first, other) for other in others)])
    if not (shared := (places >= 0).all(axis=0)).any():
        raise InputError(
            f"{first.name}: no feature is in all of the {len(tables)} inputs; check that they "
            "belong together"
        )
    sources = [by_rows(as_source(table.data, table.name), table.name) for table in tables]
    data = Stacked(
        [
            selected(source, np.arange(source.shape[0]), columns[shared])
            for source, columns in zip(sources, places, strict=True)
        ]
    )
    names = _names([table.name for table in tables])
    counts = [table.shape[0] for table in tables]
    files = Groups(np.repeat(np.arange(len(names), dtype=np.int32), counts), tuple(names))
    left_out = [table.shape[1] - int(shared.sum()) for table in tables]
    inputs = [
        {"path": table.path, "name": name, "samples": count, "features_left_out": lost}
        for table, name, count, lost in zip(tables, names, counts, left_out, strict=True)
    ]
    notes = [warning for table in tables for warning in table.warnings_with_name()]
    if any(left_out):
        each = first_few(
            [f"{lost:,} of {name}" for name, lost in zip(names, left_out, strict=True) if lost]
        )
        notes.append(
            f"the inputs were joined on the {counted(int(shared.sum()), 'feature')} that all "
            f"have, which leaves out {each}"
        )
    titles = [
        title
        for title in first.annotations or ()
        if all(title in (other.annotations or ()) for other in others)
    ]
    whole = replace(
        first.taking(np.zeros(0, int), np.flatnonzero(shared), data),
        row_labels=_labels(tables, files),
        annotations={
            title: Groups.joined([(table.annotations or {})[title] for table in tables])
            for title in titles
        }
        | {FILE: files},
        path=" + ".join(table.name for table in tables[:2]) + (" + ..." if len(tables) > 2 else ""),
        assumed=first.assumed | {"inputs": inputs},
        warnings=tuple(notes),
        form=first.form if first.holds("cells") else None,
        line_numbers=None,
        images=None,
        read_seconds=sum(table.read_seconds for table in tables),
    )
    return whole if axis == "rows" else whole.transpose()


def input_named(fit: Fit, table: Table, axis: Axis) -> tuple[str, slice] | None:
    """Return which of a result's inputs this table is, and where its samples are.

    That goes by their labels, and among inputs with the same labels by the file's path.
    """
    labels = lines_of(fit, model_of(fit).axis == "columns").labels
    wanted = set(_first_field(table, axis == "columns"))
    candidates = []
    top = 0
    for joined_input in input_of(fit).get("inputs", ()):
        rows = slice(top, top + joined_input["samples"])
        top = rows.stop
        if labels and wanted <= set(labels.fields[0][rows]):
            depth = _shared_ending(os.path.abspath(table.name), joined_input["path"])
            candidates.append((depth, joined_input["name"], rows))
    deepest = max((depth for depth, _, _ in candidates), default=0)
    best = [(name, rows) for depth, name, rows in candidates if depth == deepest]
    return best[0] if len(best) == 1 else None


def _shared_ending(first: str, second: str) -> int:
    """Count the last pieces in which two paths agree."""
    backwards = [Path(path).parts[::-1] for path in (first, second)]
    agree = (ours == theirs for ours, theirs in zip(*backwards, strict=False))
    return len(list(takewhile(bool, agree)))


def _axis_between(first: Table, second: Table) -> Axis:
    """Return which way the samples lie, if two tables share the labels of one side only."""
    matches = [match_lines(first.lines(side), second.lines(side)) for side in (0, 1)]
    rows, columns = (bool(match and match.found) for match in matches)
    if rows == columns:
        return sample_axis(first, "joining several inputs")
    return "columns" if rows else "rows"


def _samples_as_rows(table: Table, axis: Axis, first: Table) -> Table:
    side = int(axis == "rows")
    if table.samples and first.samples:
        side = side if table.samples == first.samples else 1 - side
    elif table is not first:
        side = match_either_way(first.lines(side), table, side)[0]
    return replace(table if side else table.transpose(), samples="rows")


def _places(first: Table, other: Table) -> Array:
    match = match_lines(first.lines(1), other.lines(1))
    return checked_match(match, other, 1, first.shape[1], first.name, may_lack=True).positions


def _names(paths: list[str]) -> list[str]:
    """Return the first piece of each path, from its end, that tells it from all the others."""
    pieces = [
        [piece.split(".")[0] or piece for piece in Path(os.path.abspath(path)).parts[::-1]]
        for path in paths
    ]
    for level in ([Path(path).name for path in paths], *zip(*pieces, strict=False)):
        if len(set(level)) == len(paths):
            stems = [name.rsplit(".", 1)[0] for name in level]
            return list(stems if len(set(stems)) == len(paths) else level)
    return made_unique([Path(path).name for path in paths])


def _first_field(table: Table, side: int) -> Sequence[str]:
    return (table.lines(side).labels or Labels.of(range(1, table.shape[side] + 1))).fields[0]


def _labels(tables: Sequence[Table], files: Groups) -> Labels:
    names = tuple(label for table in tables for label in _first_field(table, 0))
    title = tables[0].row_labels.titles[0] if tables[0].row_labels else ""
    return Labels(
        (names, tuple(files.names[code] for code in files.codes.tolist())),
        (title or "sample", FILE),
    )
