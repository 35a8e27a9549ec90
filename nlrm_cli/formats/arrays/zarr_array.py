"""One array in a Zarr folder, with the attributes that xarray gives it. It is read into memory."""

import base64
import struct
from dataclasses import replace
from typing import Any

from nlrm_cli.formats import limits
from nlrm_cli.formats.cubes.band_axis import as_the_file_says
from nlrm_cli.formats.datasets import chosen_array, packing_notes
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.storage.sources.unpacked import cf_packing, unpacked
from nlrm_cli.table import Table


def read_zarr_array(name: str, array: Any, options: ReadOptions) -> Table:
    limits.check_fits(name, array.nbytes)
    attributes = dict(array.attrs)
    axes = attributes.get("_ARRAY_DIMENSIONS")
    if axes and array.fill_value:  # in Zarr 2, xarray keeps the mark as the array's own fill value
        attributes.setdefault("_FillValue", array.fill_value)
    if isinstance(mark := attributes.get("_FillValue"), str) and mark.endswith("="):
        (attributes["_FillValue"],) = struct.unpack("<d", base64.b64decode(mark))  # as in Zarr 3
    axes = axes or getattr(array.metadata, "dimension_names", None) or ()
    options = as_the_file_says(options, array.shape, [axis or "" for axis in axes])
    packing = cf_packing(attributes).also_marking(options.numeric_marks.values())
    values = unpacked(array[...], packing)
    table = chosen_array(name, "zarr", values, "/", {"/": array.shape}, options)
    return replace(table, assumed=table.assumed | packing_notes(attributes))
