"""Choosing one matrix from a file that holds several."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from nlrm_cli.errors import InputError
from nlrm_cli.formats.cubes.arrays import cube_table, with_wavelengths
from nlrm_cli.formats.cubes.band_axis import as_the_file_says, lists_wavelengths
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.storage.sources.unpacked import mark_attributes
from nlrm_cli.table import Table
from nlrm_cli.table.labels import first_few

_BOUNDS = ("_bnds", "_bounds")  # of a netCDF coordinate
Shapes = Mapping[str, tuple[int, ...]]


class SeveralDatasetsError(InputError):
    """Carries the list, which `inspect` shows in place of the error."""

    def __init__(self, message: str, shapes: Shapes, format: str) -> None:
        super().__init__(message)
        self.shapes = shapes
        self.format = format


def choose_dataset(
    name: str, format: str, shapes: Shapes, wanted: str | None, default: str | None = None
) -> str:
    """Return the key of the matrix to read. Scalars and vectors beside one are no reason to ask."""
    shapes = {
        key: shape for key, shape in shapes.items() if key == wanted or not key.endswith(_BOUNDS)
    } or shapes
    matrices, cubes = (
        [key for key, shape in shapes.items() if len(shape) == n and min(shape) > 1] for n in (2, 3)
    )
    matrices = (
        matrices
        or cubes
        or [key for key, shape in shapes.items() if len(shape) == 2]
        or list(shapes)
    )
    if matrices:  # but a larger stack of more axes is, since the matrix may only describe it
        size = max(math.prod(shapes[key]) for key in matrices)
        matrices += [k for k, shape in shapes.items() if len(shape) > 3 and math.prod(shape) > size]
    # And so is a cube beside a map of its own size, such as its ground truth or its latitudes.
    maps = {shapes[key] for key in matrices}
    matrices += [key for key in cubes if {shapes[key][:2], shapes[key][1:]} & maps]
    listing = first_few([f"{key} ({' x '.join(map(str, shapes[key]))})" for key in matrices], 12)
    if not shapes:
        raise InputError(
            f"{name}: it holds no numeric matrix; one inside a cell or a table has to be saved "
            "as a variable of its own"
        )
    if wanted is not None:
        for key in (wanted, wanted.strip("/"), wanted.replace(".", "/")):
            if key in shapes:
                return key
        raise InputError(
            f"{name}: no numeric matrix is called {wanted!r}; give --dataset one of {listing}"
        )
    if default in shapes:
        return str(default)
    if len(matrices) > 1 or default == "X":
        fault = "it has no X" if default == "X" else "it holds several matrices"
        message = f"{name}: {fault}; give --dataset one of {listing}"
        raise SeveralDatasetsError(message, shapes, format)
    return matrices[0]


def wavelength_lists(shapes: Shapes, key: str) -> list[str]:
    """Return the vectors that may hold the wavelengths of this array, if it is a cube."""
    sides = shapes[key] if len(shapes[key]) == 3 else ()
    return [k for k, shape in shapes.items() if lists_wavelengths(k) and math.prod(shape) in sides]


def choice_made(key: str, shapes: Shapes) -> dict[str, object]:
    return {"dataset": key, "datasets": {other: list(shape) for other, shape in shapes.items()}}


def chosen_array(
    name: str,
    format: str,
    data: Any,
    key: str,
    shapes: Shapes,
    options: ReadOptions,
    wavelengths: Sequence[Array] = (),
) -> Table:
    """Return a matrix as it is, and a 3-D array as a cube.

    `wavelengths` are the file's lists of them.
    """
    shape = shapes[key]
    table = Table(data, format=format)
    if len(shape) == 3:
        options = as_the_file_says(options, shape, (), [listed.size for listed in wavelengths])
        table = cube_table(f"{name}: {key}", data, shape, options, format)
        table = with_wavelengths(table, wavelengths)
    larger = [
        other
        for other, sides in shapes.items()
        if len(sides) == 3 and math.prod(sides) > math.prod(shape)
    ]
    if larger and options.dataset is None:
        warning = (
            f"{key} was read, but the file also holds the larger cube {larger[0]}; "
            "choose with --dataset"
        )
        table = replace(table, warnings=(*table.warnings, warning))
    return replace(table, assumed=table.assumed | choice_made(key, shapes))


def hidden_data_warning(key: str, container: str) -> str:
    return (
        f"{key} was read, but {container} in the file holds numbers too; "
        "if the data is in there, save it "
        "as a variable of its own, and if not, say so with --dataset"
    )


def packing_notes(attributes: Mapping[str, Any]) -> dict[str, object]:
    """Return what the report, and a message about the holes, say of the attributes."""
    marks = [
        key
        for key in (*mark_attributes(attributes), "valid_range", "valid_min", "valid_max")
        if key in attributes
    ]
    packed = [key for key in ("scale_factor", "add_offset") if key in attributes]
    notes = {"holes_from": marks and f"its attribute {' or '.join(marks)}", "unpacked_by": packed}
    return {key: note for key, note in notes.items() if note}
