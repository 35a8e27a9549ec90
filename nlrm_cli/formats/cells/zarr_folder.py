"""AnnData, or one bare array, in a Zarr folder. It is read into memory."""

import math
import warnings
from pathlib import Path
from typing import Any

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.arrays.zarr_array import read_zarr_array
from nlrm_cli.formats.cells.feature_types import as_cells, types_column
from nlrm_cli.formats.datasets import choice_made, choose_dataset
from nlrm_cli.formats.opened import reading
from nlrm_cli.host.extras import require
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table, about_cells
from nlrm_cli.table.labels import Labels


def is_zarr_folder(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (".zgroup", ".zarray", "zarr.json"))


def read_zarr_folder(folder: Path, options: ReadOptions) -> Table:
    name = str(folder)
    purpose = f"{folder}: reading Zarr"
    zarr = require("zarr", purpose)
    read = require("anndata", purpose).io.read_elem
    with reading(name, "Zarr"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about older layouts
        root = zarr.open(str(folder.resolve()), mode="r")
        if hasattr(root, "shape"):
            return read_zarr_array(name, root, options)
        if "obs" not in root or "var" not in root:
            raise InputError(
                f"{name}: this Zarr group is not AnnData; name one array's folder in it"
            )
        paths = ["X", "raw/X", *(f"layers/{key}" for key in root.get("layers") or ())]
        shapes = {
            path: shape for path in paths if path in root and len(shape := _shape(root[path])) == 2
        }
        path = choose_dataset(name, "anndata zarr", shapes, options.dataset, "X")
        values = root[path] if hasattr(root[path], "shape") else root[path]["data"]
        limits.check_fits(name, 12 * math.prod(values.shape))
        cells = read(root["obs"])
        genes = read(root["raw/var" if path == "raw/X" else "var"])
        table = Table(
            read(root[path]),
            Labels.of(cells.index, cells.index.name or ""),
            Labels.of(genes.index, genes.index.name or ""),
            format="anndata zarr",
            assumed=choice_made(path, shapes),
            **about_cells(cells, genes),
        )
    types = genes.get(types_column(genes.columns), ())
    return as_cells(table, "rows", list(map(str, types)), options, name, False)


def _shape(node: Any) -> tuple[int, ...]:
    return tuple(node.shape if hasattr(node, "shape") else node.attrs.get("shape", ()))
