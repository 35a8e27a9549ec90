"""Give X back as the table, the cube, the images or the AnnData that it came from."""

import os
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nlrm_cli.analysis.observed import lying_as
from nlrm_cli.analysis.reconstruction import Reconstruction
from nlrm_cli.analysis.result_options import ReconstructOptions
from nlrm_cli.commands.outputs.matrices import MatrixOutput
from nlrm_cli.errors import OptionError
from nlrm_cli.formats.alike import read_alike
from nlrm_cli.formats.cells.anndata_file import COPIED_FORMATS, lines_of_file
from nlrm_cli.formats.cubes.carried import carried
from nlrm_cli.formats.rows import Rows
from nlrm_cli.kernels.arrays import Array, oriented
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.result import Fit, Report, input_of, model_of, state_of
from nlrm_cli.saved.matrices import format_like
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.stamp import Stamp
from nlrm_cli.table import Table
from nlrm_cli.table.labels import first_few


def read_like(
    path: str, reading: ReadOptions, result: Fit, output: MatrixOutput
) -> tuple[Table, Table]:
    """Return the table that gives the output its lines, and the one that has the fitted entries.

    They differ for a copy of an AnnData file, which needs all of that file's own cells and genes.
    """
    fitted = result.report["input"]
    output.stamp = Stamp(path) if os.path.isfile(path) else None
    observed = lying_as(
        result,
        read_alike(
            path, replace(reading, transpose=reading.transpose or fitted["transposed"]), fitted
        ),
    )
    is_copied = output.format == "h5ad" and observed.format in COPIED_FORMATS
    return (lines_of_file(observed) if is_copied else observed), observed


def write_in_form(
    x: Reconstruction,
    output: MatrixOutput,
    like: Table | None,
    fill: Table | None,
    options: ReconstructOptions,
) -> None:
    result = x.result
    given = like or fill
    axis = options.axis
    if output.format != "h5ad" and (options.no_layer or options.key != ReconstructOptions.key):
        raise OptionError(
            "--key and --no-layer are for AnnData; give --output a name that ends in .h5ad"
        )
    fitted = input_of(result)
    with_form = given if given and given.form else None
    form = (with_form.form if with_form else fitted.get("form")) or {}
    transposed = with_form.transposed if with_form else fitted["transposed"]
    if output.format in ("envi", "tif", "images") and "image_shape" in fitted and not given:
        height, width = fitted["image_shape"]
        transposed = x.shape[0] != height * width
        form = {"kind": "cube", "shape": [height, width, x.shape[not transposed]]}
        if fitted["pixel_order"] == "columns":
            x.pixels_by_rows(int(transposed), height, width)

    if output.format in ("envi", "tif") and form:
        form, lost = carried(
            _with_gaps_declared(form, x, transposed),
            output.format,
            model_of(result).changes_units,
        )
        x.report["warnings"] += lost

    def rows(turned: bool, form: Report | None = None) -> Rows:
        order = -1 if turned else 1
        labels = (x.row_labels, x.column_labels)[::order]
        shape = x.shape[turned], x.shape[not turned]
        return Rows("X", shape, _runs(x, turned, like), labels[0], labels[1], form or {})

    if output.format in ("envi", "images") and "shape" not in form:
        raise OptionError(
            f"{output.path}: the result does not know the size of a picture; fit a cube or "
            "images, or fit with --image-shape, or give --output a file that ends in .csv or .npy"
        )
    if output.format == "h5ad":
        copied = like if like and like.format in COPIED_FORMATS else None
        samples = axis or state_of(result).samples
        turned = copied.transposed if copied else samples == "columns"
        if taken := output.write_cells(
            rows(turned), x.annotations(turned, options.key), copied, not options.no_layer
        ):
            x.report["warnings"].append(
                f"the copy already had {first_few(taken, 3)}, which were replaced; to keep "
                "them, choose another --key"
            )
    elif output.format == "images":
        output.write_images(rows(not transposed, form), x.report)
    elif output.format in ("envi", "tif") or (
        output.format == "npy" and output.destination and form.get("three_dimensional")
    ):
        output.write(rows(transposed and bool(form), form), "npy")
    else:
        output.write(rows(bool(like and like.transposed)), format_like(fitted["format"]))
        if form.get("kind") == "images" and output.destination and not output.format:
            x.report["warnings"].append(
                f"this is one matrix; for a folder of images, use --output {output.path}/"
            )


def _with_gaps_declared(form: Report, x: Reconstruction, transposed: bool) -> Report:
    pixels, bands = (np.isnan(factor[:, 0]) for factor in oriented(transposed, x.left, x.right))
    if "shape" not in form or not (pixels.any() or bands.any()):
        return form
    return {"no_data": "nan"} | form | ({"valid_bands": (~bands).tolist()} if bands.any() else {})


def _runs(x: Reconstruction, turned: bool, like: Table | None) -> Iterator[Array]:
    yield from x.runs(turned)
    if like and isinstance(like.data, Source):  # the copy must be of the file that was matched
        like.data.check_unchanged()
