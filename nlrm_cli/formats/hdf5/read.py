"""Read one matrix from an HDF5 file. The entries stay on disk until the solver asks for them."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats.cells.feature_types import as_cells
from nlrm_cli.formats.cubes.band_axis import as_the_file_says, lists_wavelengths
from nlrm_cli.formats.datasets import (
    Shapes,
    choose_dataset,
    chosen_array,
    hidden_data_warning,
    packing_notes,
    wavelength_lists,
)
from nlrm_cli.formats.hdf5.dialects import DIALECTS, Dialect
from nlrm_cli.formats.hdf5.hyperspy import only_signal, signal_axis, with_signal_axis
from nlrm_cli.formats.hdf5.matrices import find_matrices, open_matrix
from nlrm_cli.formats.hdf5.nodes import Contents
from nlrm_cli.formats.opened import Opened
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.storage.sources.hdf5_file import holes_where_unwritten, open_hdf5, unwritten_chunks
from nlrm_cli.table import Table

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PANDAS_BLOCK = re.compile(r"(.*/)block\d+_values")


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048))


def open_for_reading(name: str, path: str) -> Any:
    try:
        return open_hdf5(path)
    except BlockingIOError:
        raise InputError(f"{name}: another program is writing it; wait until that ends") from None


@contextmanager
def open_contents(name: str, path: str, follow_links: bool = False) -> Iterator[Contents]:
    with open_for_reading(name, path) as file:
        yield Contents(name, file, follow_links)


def read_hdf5(opened: Opened, options: ReadOptions) -> Table:
    name = opened.name
    with open_contents(name, opened.as_file(), options.follow_links) as contents:
        dialect = next(dialect for dialect in DIALECTS if dialect.recognises(contents))
        matrices = find_matrices(contents)
        wanted = (options.dataset or dialect.main or "").strip("/")
        for path, other in contents.unfollowed.items():
            if not wanted or f"{wanted}/".startswith(f"{path}/"):
                raise contents.link_refusal(path, other)
        shapes = {path: stored.shape for path, stored in matrices.items()}
        path = choose_dataset(
            name, dialect.format, shapes, options.dataset, dialect.main or only_signal(contents)
        )
        wavelengths = []
        axis = signal_axis(contents, path)
        if axis and len(shapes[path]) == 3 and options.band_axis is None:
            options = replace(options, band_axis=axis.place)
        if len(shape := shapes[path]) == 3:
            wavelengths = _wavelengths(contents, path, shapes)
            counts = [listed.size for listed in wavelengths]
            options = as_the_file_says(options, shape, _axis_names(contents, path), counts)
        data = open_matrix(contents, path, matrices[path], options)
        listed = {key: sides for key, sides in shapes.items() if len(sides) > 1 or key == path}
        table = chosen_array(name, dialect.format, data, path, listed, options, wavelengths)
        if matrices[path].members is None:
            table = _with_notes(table, contents, path, options)
        if axis:
            return with_signal_axis(table, axis)
        if table.holds("cube"):
            return table
        return _labelled(table, contents, dialect, path, options)


def _axis_names(contents: Contents, path: str) -> list[str]:
    """Return an axis's own label, or else the name of its scale, which is how netCDF-4 names it."""
    return [
        axis.label or (len(axis) and (axis[0].name or "").rpartition("/")[2]) or ""
        for axis in contents.dataset(path).dims
    ]


def _with_notes(table: Table, contents: Contents, path: str, options: ReadOptions) -> Table:
    dataset = contents.nodes[path]
    warnings = table.warnings
    assumed = table.assumed | packing_notes(dataset.attrs)
    if (count := len(unwritten_chunks(dataset))) and "holes_from" not in assumed:
        holes = holes_where_unwritten(dataset)
        assumed |= {"holes_from": "chunks that were never written"} if holes else {}
        treatment = "missing entries" if holes else "zeros, its fill value"
        warnings += (
            f"{count:,} of the chunks of {path} were never written, "
            f"and were read as {treatment}; check that the file is complete",
        )
    if (block := _PANDAS_BLOCK.fullmatch(path)) and f"{block[1]}block1_values" in contents.nodes:
        warnings += (
            f"{path} has only those columns of a pandas frame that share its type; save the frame "
            "as Parquet or CSV",
        )
    in_cells = (
        node.size
        for key, node in contents.nodes.items()
        if key.startswith("#refs#/") and _holds_numbers(node)
    )
    if options.dataset is None and max(in_cells, default=0) > math.prod(dataset.shape):
        warnings += (hidden_data_warning(path, "a cell array or a table"),)
    return replace(table, assumed=assumed, warnings=warnings)


def _holds_numbers(node: object) -> bool:
    return getattr(getattr(node, "dtype", None), "kind", "") == "f"


def _wavelengths(contents: Contents, path: str, shapes: Shapes) -> list[Array]:
    """Return lists of wavelengths from datasets beside the cube, and from its own attributes."""
    attributes = contents.nodes[path].attrs
    lists = [contents.dataset(key)[()] for key in wavelength_lists(shapes, path)]
    lists += [np.asarray(attributes[key]) for key in attributes if lists_wavelengths(key)]
    return [listed for listed in lists if listed.dtype.kind in "iuf"]


def _labelled(
    table: Table, contents: Contents, dialect: Dialect, path: str, options: ReadOptions
) -> Table:
    rows, columns = labels = dialect.labels(contents, path)
    for side, names in zip(table.shape, labels, strict=True):
        if names and len(names) != side:
            raise InputError(
                f"{contents.name}: {path} has a side of {side:,} and {len(names):,} labels for it; "
                "save the file again"
            )
    table = replace(table, row_labels=rows, column_labels=columns)
    if dialect.format == "biom":
        return replace(table, samples="columns")
    if not (cells := dialect.cells(contents, path)):
        return table
    table = replace(table, **cells.about)
    return as_cells(
        table, cells.samples, cells.types, options, contents.name, dialect.format == "10x hdf5"
    )
