"""What each kind of HDF5 file calls its main matrix, and where it keeps the labels."""

import html
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from nlrm_cli.formats.cells.feature_types import CELL_TITLES, GENE_TITLES, types_column
from nlrm_cli.formats.hdf5.nodes import Contents, text_of
from nlrm_cli.options.model import Axis
from nlrm_cli.table import alias_columns
from nlrm_cli.table.groups import Groups
from nlrm_cli.table.labels import Labels

BothLabels = tuple[Labels | None, Labels | None]


class Cells(NamedTuple):
    """What a single-cell file says of its matrix."""

    samples: Axis
    types: tuple[str, ...] = ()  # of the features
    about: Mapping[str, Any] = {}  # fields of the `Table`


class Dialect(NamedTuple):
    format: str
    recognises: Callable[[Contents], bool]
    main: str | None
    labels: Callable[[Contents, str], BothLabels]
    cells: Callable[[Contents, str], Cells | None] = lambda contents, path: None


def modality_of(path: str) -> str:
    """Return the group of MuData that is this matrix's AnnData, with its slash, or else nothing."""
    return match[0] if (match := re.match(r"mod/[^/]+/", path)) else ""


def _anndata_labels(contents: Contents, path: str) -> BothLabels:
    home = modality_of(path)
    path = path.removeprefix(home)
    if path in ("raw/X", "raw.X"):
        return _frame_index(contents, home + "obs"), _frame_index(
            contents, home + path[:-1] + "var"
        )
    group = path.partition("/")[0]
    if group in ("X", "layers"):
        return _frame_index(contents, home + "obs"), _frame_index(contents, home + "var")
    index = _frame_index(contents, home + group[:3])
    return index, index if group in ("obsp", "varp") else None


def _frame_index(contents: Contents, frame: str) -> Labels | None:
    if frame not in contents.nodes:
        return None
    if contents.is_dataset(frame):  # before AnnData 0.7, a frame was one table of records
        fields = contents.nodes[frame].dtype.names
        column = next((name for name in ("index", "_index") if name in fields), fields[0])
        return Labels.of(_frame_column(contents, frame, column))
    column = text_of(contents.nodes[frame].attrs.get("_index", "_index"))
    cells = _frame_column(contents, frame, column)
    return Labels.of(cells, "" if column == "_index" else column) if cells else None


def _frame_column(contents: Contents, frame: str, column: str) -> tuple[str, ...]:
    """Return a column as text. Each version of AnnData has kept categories in another place."""
    path = f"{frame}/{column}"
    records = contents.is_dataset(frame)
    values = next(
        (p for p in (f"{path}/codes", f"{path}/values", path) if contents.is_dataset(p)), None
    )
    if not (values or records):
        return ()
    cells = contents.strings(frame, column) if records else contents.strings(str(values))
    places = (
        [f"uns/{column}_categories"]
        if records
        else [f"{path}/categories/values", f"{path}/categories", f"{frame}/__categories/{column}"]
    )
    names = next(filter(contents.is_dataset, places), None)
    if names is None or not all(cell.lstrip("-").isdigit() for cell in cells):
        return cells
    categories = (*contents.strings(names), "")  # the code -1 means none
    return tuple(categories[int(code)] for code in cells)


def _anndata_cells(contents: Contents, path: str) -> Cells | None:
    home = modality_of(path)
    path = path.removeprefix(home)
    frame = home + (path[:-1] + "var" if path in ("raw/X", "raw.X") else "var")
    if path.partition("/")[0] not in ("X", "layers", "raw", "raw.X") or frame not in contents.nodes:
        return None
    titles = list(
        contents.nodes[frame].dtype.names if contents.is_dataset(frame) else contents.nodes[frame]
    )
    types = _frame_column(contents, frame, title) if (title := types_column(titles)) else ()
    aliases = {
        key: _frame_column(contents, frame, title) or None
        for key, title in alias_columns(titles).items()
    }
    annotations = _annotations(contents, "obs")
    if home:  # those that all modalities share count where the cells are the same
        same = _frame_index(contents, "obs") == _frame_index(contents, home + "obs")
        annotations = (annotations if same else {}) | _annotations(contents, home + "obs")
    return Cells("rows", types, aliases | {"annotations": annotations})


def _annotations(contents: Contents, frame: str) -> dict[str, Groups]:
    obs = contents.nodes[frame]
    by_title = {}
    groups: Groups | None
    index = text_of(obs.attrs.get("_index", "_index"))
    for title in obs.dtype.names if contents.is_dataset(frame) else obs:
        path = f"{frame}/{title}"
        if contents.is_dataset(f"{path}/codes") and contents.is_dataset(f"{path}/categories"):
            groups = Groups.coded(
                contents.dataset(f"{path}/codes")[()], contents.strings(f"{path}/categories")
            )
        elif (
            contents.is_dataset(path)
            and contents.nodes[path].dtype.kind in "biuf"
            and "categories" not in contents.nodes[path].attrs
        ):
            groups = Groups.of_numbers(contents.dataset(path)[()].ravel())
        else:
            groups = None if title == index else Groups.of(_frame_column(contents, frame, title))
        if groups and len(groups.codes):
            by_title[title] = groups
    return by_title


def _tenx_cells(contents: Contents, path: str) -> Cells | None:
    types = f"{path}/features/feature_type"
    is_counts = f"{path}/barcodes" in contents.nodes
    return (
        Cells("columns", contents.strings(types) if types in contents.nodes else ())
        if is_counts
        else None
    )


def _tenx_labels(contents: Contents, path: str) -> BothLabels:
    for members in ("features/id", "features/name"), ("genes", "gene_names"):
        if all(f"{path}/{member}" in contents.nodes for member in members):
            fields = tuple(contents.strings(f"{path}/{member}") for member in members)
            cells = contents.strings(f"{path}/barcodes")
            return Labels(fields, GENE_TITLES), Labels((cells,), CELL_TITLES)
    return None, None


def _loom_labels(contents: Contents, path: str) -> BothLabels:
    if path.partition("/")[0] not in ("matrix", "layers"):
        return None, None
    return (
        _loom_attribute(contents, "row_attrs/", ("Gene", "var_names", "Accession")),
        _loom_attribute(contents, "col_attrs/", ("CellID", "obs_names", "cell_names")),
    )


def _loom_cells(contents: Contents, path: str) -> Cells | None:
    if not path.startswith(("matrix", "layers/")):
        return None
    types = types_column(contents.nodes["row_attrs"])
    titles = (
        key
        for key in contents.nodes.get("col_attrs", ())
        if getattr(contents.nodes.get(f"col_attrs/{key}"), "ndim", 0) == 1
    )
    about = {
        "annotations": {key: Groups.of(contents.strings(f"col_attrs/{key}")) for key in titles}
    }
    return Cells("columns", contents.strings(f"row_attrs/{types}") if types else (), about)


def _loom_attribute(contents: Contents, group: str, usual: tuple[str, ...]) -> Labels | None:
    """Return the usual attribute for labels, or else the most varied, since Loom names none."""
    paths = [group + key for key in usual if contents.is_dataset(group + key)][:1] or [
        path
        for path, node in contents.nodes.items()
        if path.startswith(group)
        and contents.is_dataset(path)
        and node.ndim == 1
        and (node.dtype.kind in "SO" or path.lower().endswith("id"))
    ]
    names = max(map(contents.strings, paths), key=lambda cells: len(set(cells)), default=())
    return Labels.of(map(html.unescape, names)) if names else None


def _biom_labels(contents: Contents, path: str) -> BothLabels:
    if path != "observation/matrix":
        return None, None
    return Labels.of(contents.strings("observation/ids")), Labels.of(contents.strings("sample/ids"))


def _nlrm_labels(contents: Contents, path: str) -> BothLabels:
    """Return the labels as `nlrm reconstruct` and `nlrm transform` write them."""
    if path not in ("X", "coordinates") or "nlrm_version" not in contents.file.attrs:
        return None, None
    return stored_labels(contents, "rows"), stored_labels(contents, "columns")


def stored_labels(contents: Contents, path: str) -> Labels | None:
    if path not in contents.nodes:
        return None
    titles = tuple(map(text_of, contents.nodes[path].attrs["titles"]))
    cells = contents.strings(path)
    return Labels(tuple(cells[i :: len(titles)] for i in range(len(titles))), titles)


DIALECTS = (
    Dialect(
        "h5ad",
        lambda contents: {"obs", "var"} <= contents.nodes.keys(),
        "X",
        _anndata_labels,
        _anndata_cells,
    ),
    Dialect(
        "loom",
        lambda contents: {"matrix", "row_attrs"} <= contents.nodes.keys(),
        "matrix",
        _loom_labels,
        _loom_cells,
    ),
    Dialect(
        "10x hdf5",
        lambda contents: any(path.endswith("/barcodes") for path in contents.nodes),
        "matrix",
        _tenx_labels,
        _tenx_cells,
    ),
    Dialect(
        "biom",
        lambda contents: {"observation/ids", "sample/ids"} <= contents.nodes.keys(),
        "observation/matrix",
        _biom_labels,
    ),
    Dialect(
        "matlab v7.3",
        lambda contents: any("MATLAB_class" in node.attrs for node in contents.nodes.values()),
        None,
        _nlrm_labels,
    ),
    Dialect("hdf5", lambda contents: True, None, _nlrm_labels),
)
