"""Write AnnData: a new file, or a copy of the one that was fitted with the fit added."""

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats.hdf5.dialects import modality_of
from nlrm_cli.formats.hdf5.nodes import text_of
from nlrm_cli.formats.hdf5.read import open_for_reading
from nlrm_cli.formats.hdf5.write import opened_to_write
from nlrm_cli.formats.opened import reading
from nlrm_cli.formats.rows import Rows
from nlrm_cli.host.extras import require
from nlrm_cli.result.annotations import Annotations
from nlrm_cli.table import Table, about_cells
from nlrm_cli.table.labels import Labels

COPIED_FORMATS = ("h5ad", "anndata zarr")


def lines_of_file(observed: Table) -> Table:
    """Return a table of zeros with all the cells and genes that a copy of this file has."""
    with _stored(observed) as (_, group):
        obs, var = (_anndata().io.read_elem(group[frame]) for frame in ("obs", "var"))
    labels = (Labels.of(frame.index, frame.index.name or "") for frame in (obs, var))
    zeros = np.broadcast_to(0.0, (len(obs), len(var)))
    whole = Table(
        zeros,
        next(labels),
        next(labels),
        observed.path,
        observed.format,
        observed.assumed,
        samples="rows",
        **about_cells(obs.iloc[:, :0], var),
    )
    return whole.transpose() if observed.transposed else whole


def write_anndata(
    path: Path, rows: Rows, added: Annotations, like: Table | None, layer: bool
) -> list[str]:
    """Write the rows as cells. Return the names that were taken, and are now replaced."""
    write = _anndata().io.write_elem
    as_it_is = bool(like and like.format == "h5ad" and not modality_of(like.assumed["dataset"]))
    if like and as_it_is:
        shutil.copyfile(like.name, path)
    with opened_to_write(path, "r+" if as_it_is else "w") as draft:
        file = draft.file
        if not as_it_is:
            file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
            frames = {
                "obs": _frame(rows.row_labels, rows.shape[0]),
                "var": _frame(rows.column_labels, rows.shape[1]),
            }
            for name, element in (_elements(like) if like else frames).items():
                write(file, name, element)
        for group in "layers", "obsm", "varm", "uns":
            if group not in file:
                write(file, group, {})
        places = [("layers", added.key)] if layer else []
        places += [(group, name) for group, name, _ in added.elements()]
        taken = [f"{group}/{name}" for group, name in places if name in file[group]]
        order = list(file["obs"].attrs["column-order"])
        earlier = file.get(f"uns/{added.key}/columns")
        stale = [*added.fractions, *(map(text_of, earlier[()]) if earlier and earlier.size else ())]
        for name in *taken, *(f"obs/{title}" for title in stale):
            file.pop(name, None)
        if layer:
            dtype = "<f4" if _fits_float32(added) else "<f8"
            values = draft.write_blocks(f"layers/{added.key}", rows, dtype)
            values.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
            if not like:
                file["X"] = values  # a second name for the same bytes
        for group, name, value in added.elements():
            write(file[group], name, value)
        if stale:
            file["obs"].attrs["column-order"] = [
                *(title for title in map(text_of, order) if title not in stale),
                *added.fractions,
            ]
    return taken


def _anndata() -> Any:
    return require("anndata", "writing AnnData")


@contextmanager
def _stored(table: Table) -> Iterator[tuple[Any, Any]]:
    """Yield the whole store, and the group in it that is the table's AnnData."""
    if table.path == "-" or "compression" in table.assumed:
        raise InputError(f"{table.name}: it has to be copied; give --like a plain .h5ad file")
    with reading(table.name, "AnnData"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about older layouts
        if table.format != "h5ad":
            zarr = require("zarr", "reading Zarr")
            root = zarr.open(str(Path(table.name).resolve()), mode="r")
            yield root, root
            return
        with open_for_reading(table.name, table.name) as file:
            if hasattr(file["obs"], "dtype"):
                raise InputError(
                    f"{table.name}: it has the layout of AnnData before 0.7; save it again "
                    "with anndata"
                )
            yield file, file[modality_of(table.assumed["dataset"]) or "/"]


def _elements(like: Table) -> dict[str, Any]:
    """Return all of a Zarr folder, or one modality of MuData with the shared annotations."""
    with _stored(like) as (root, group):
        read = _anndata().io.read_elem
        elements = {name: read(group[name]) for name in group}
        obs = elements["obs"]
        shared = read(root["obs"])
    if like.format == "h5ad" and shared.index.is_unique:
        elements["obs"] = obs.join(
            shared[[title for title in shared if title not in obs and ":" not in title]]
        )
    return {name: element for name, element in elements.items() if element is not None}


def _fits_float32(added: Annotations) -> bool:
    size = np.nanmax(np.abs(added.coordinates)) * np.nanmax(np.abs(added.loadings))
    return bool(size == 0 or 1e-20 < size < 1e30)


def _frame(labels: Labels | None, count: int) -> Any:
    import pandas as pd

    labels = labels or Labels.of(range(count))
    titles = [title or f"label_{k + 1}" for k, title in enumerate(labels.titles)]
    columns = {
        title.replace("/", "_"): np.array(field, object)
        for title, field in zip(titles[1:], labels.fields[1:], strict=True)
    }
    return pd.DataFrame(columns, pd.Index(labels.fields[0], dtype=object), dtype=object)
