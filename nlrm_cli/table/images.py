"""Matrices that have the pixels of a picture on one side."""

from dataclasses import replace
from typing import Any

from nlrm_cli.errors import OptionError
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table import ImageLayout, Table


def with_images(
    table: Table, size: tuple[int, int] | None, pixel_order: str | None
) -> tuple[Table, ImageLayout]:
    """Return the table with one image in each column, and their layout."""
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
    """Return what a report's `input` says of a plain matrix that has a picture's pixels on one
    side.
    """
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


def as_pictures(columns: Array, layout: ImageLayout) -> Array:
    """Return the columns as an array of shape (count, height, width)."""
    if layout.column_major:
        return columns.T.reshape(-1, layout.width, layout.height).transpose(0, 2, 1)
    return columns.T.reshape(-1, layout.height, layout.width)
