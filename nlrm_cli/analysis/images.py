"""Columns of a matrix, and of its approximations, as pictures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nlrm_cli.arrays import Array, Factors, dense
from nlrm_cli.errors import OptionError
from nlrm_cli.labels import Labels
from nlrm_cli.storage.rows import row_runs
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.table import ImageLayout, Table

_SHOWN = 8


def with_images(
    table: Table, size: tuple[int, int] | None, pixel_order: str | None
) -> tuple[Table, ImageLayout]:
    """The table with one image in each column, and their layout."""
    if table.images and size not in (None, (table.images.height, table.images.width)):
        raise OptionError(
            f"{table.name}: its images have a size of their own; leave out --image-shape"
        )
    if table.images:
        return table, table.images
    if size is None:
        raise OptionError(
            f"{table.name}: this is a matrix, not a set of images; if each column is an image, "
            "give its size with --image-shape, such as 19x19"
        )
    facts = image_shape_facts(table.name, table.shape, table.format, size, pixel_order)
    upright = table if table.shape[0] == size[0] * size[1] else table.transpose()
    return upright, ImageLayout(*size, column_major=facts["pixel_order"] == "columns")


def with_image_shape(table: Table, size: tuple[int, int] | None, pixel_order: str | None) -> Table:
    if size and table.form and "shape" in table.form:
        raise OptionError(
            f"{table.name}: its images have a size of their own; leave out --image-shape"
        )
    facts = image_shape_facts(table.name, table.shape, table.format, size, pixel_order)
    return replace(table, assumed=table.assumed | facts)


def image_shape_facts(
    name: str,
    shape: tuple[int, int],
    format: str,
    size: tuple[int, int] | None,
    pixel_order: str | None,
) -> dict[str, Any]:
    """What a report's `input` says of a plain matrix that has a picture's pixels on one side."""
    if size is None:
        if pixel_order:
            raise OptionError("--pixel-order says how --image-shape is laid out; give that too")
        return {}
    if size[0] * size[1] not in shape:
        raise OptionError(
            f"{name}: --image-shape has {size[0] * size[1]:,} pixels, "
            "which is neither side of this "
            f"{shape[0]:,} x {shape[1]:,} matrix; correct it"
        )
    usual = "columns" if format.startswith("matlab") else "rows"
    return {"image_shape": list(size), "pixel_order": pixel_order or usual}


@dataclass(frozen=True, eq=False)
class Gallery:
    """A few of the images, spread evenly through the set."""

    layout: ImageLayout
    indices: Array
    originals: Array  # one in each column

    @classmethod
    def of(cls, table: Table, layout: ImageLayout) -> "Gallery":
        count = table.shape[1]
        indices = np.unique(np.linspace(0, count - 1, min(_SHOWN, count)).round().astype(int))
        source = as_source(table.data, table.name)
        if source.flipped:
            columns = [dense(source.read(index, index + 1))[0] for index in indices]
            return cls(layout, indices, np.nan_to_num(np.column_stack(columns).astype(float)))
        runs = (dense(source.read(r.start, r.stop)[:, indices]) for r in row_runs(source.shape))
        return cls(layout, indices, np.nan_to_num(np.vstack(list(runs)).astype(float)))

    def rebuilt(self, factors: Factors, components: int | None = None) -> Array:
        left, right = factors
        return np.asarray(left[:, :components] @ right[:components, self.indices])


def rebuilt_images(
    factors: Factors, layout: ImageLayout, names: Labels | None
) -> Iterator[tuple[str, Array]]:
    left, right = factors
    for index in range(right.shape[1]):
        name = names[index] if names else f"image_{index + 1}"
        yield name, as_pictures(left @ right[:, index, None], layout)[0]


def as_pictures(columns: Array, layout: ImageLayout) -> Array:
    """(count, height, width)"""
    if layout.column_major:
        return columns.T.reshape(-1, layout.width, layout.height).transpose(0, 2, 1)
    return columns.T.reshape(-1, layout.height, layout.width)
