"""Which batch each sample is in."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.options.model import Axis
from nlrm_cli.table import Names, Table
from nlrm_cli.table.groups import Groups
from nlrm_cli.table.labels import Labels, counted, listed
from nlrm_cli.table.matching import match_lines

FILE = "file"  # the annotation that says which of several inputs a sample came from


def annotations_of(table: Table, axis: Axis) -> Mapping[str, Groups]:
    """Return the samples' annotations by title. Label columns beyond the first count too."""
    labels = table.lines(axis == "columns").labels
    count = table.shape[axis == "columns"]
    fields = (
        zip(labels.titles, labels.fields, strict=True) if labels and len(labels.fields) > 1 else ()
    )
    annotations = {title: Groups.of(field) for title, field in fields if title} | dict(
        table.annotations or {}
    )
    return {title: groups for title, groups in annotations.items() if len(groups.codes) == count}


def batches_for(batch: Any, table: Table, axis: Axis, as_new: bool = False) -> Groups:
    """Return each sample's batch.

    `batch` is a title, the labels, or a `Table` whose row labels hold them. New samples may all be
    of one batch.
    """
    annotations = annotations_of(table, axis)
    count = table.shape[axis == "columns"]
    usable = [title for title, groups in annotations.items() if not groups.fault_as_batches()]
    way_out = "give it a file with a label for each sample"
    way_out = (
        f"give --batch one of {listed(usable, 12)}"
        if usable
        else f"no annotation would do for --batch, so {way_out}"
    )
    if isinstance(batch, str):
        if batch not in annotations:
            raise OptionError(
                f"{table.name}: it has no annotation {batch!r} that groups its samples; {way_out}"
            )
        groups = annotations[batch]
        subject = f"its annotation {batch!r}"
    elif isinstance(batch, Table):
        groups = _from_a_file(batch, table, axis)
        subject = batch.name
    else:
        groups = Groups.of(batch)
        subject = "--batch"
    if len(groups.codes) != count:
        raise OptionError(
            f"{table.name}: it has {count:,} samples, and {subject} has "
            f"{counted(len(groups.codes), 'label')}; give one for each"
        )
    if (fault := groups.fault_as_batches()) and not (as_new and groups.codes.min() >= 0):
        raise OptionError(f"{table.name}: {subject} {fault}; {way_out}")
    return groups


def _from_a_file(given: Table, table: Table, axis: Axis) -> Groups:
    """Return the batches in a file's last field.

    Any field before it names the sample, and any header is passed over.
    """
    assert given.row_labels
    *names, batches = given.row_labels.fields
    count = table.shape[axis == "columns"]
    match = (
        match_lines(table.lines(axis == "columns"), Names(Labels.of(names[0]))) if names else None
    )
    if match is None:
        return Groups.of(batches[1:] if len(batches) == count + 1 else batches)
    if match.lacking or match.repeated:
        fault = (
            f"lacks {listed(match.lacking)}"
            if match.lacking
            else f"has {listed(match.repeated)} more than once"
        )
        raise InputError(
            f"{given.name}: it {fault}; give it one line for each sample of {table.name}"
        )
    return Groups.of(np.array(batches, object)[match.positions])
