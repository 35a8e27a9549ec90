"""What each kind of HDF5 file calls its main matrix, and where it keeps the labels."""

from collections.abc import Callable
from typing import NamedTuple

from nlrm_cli.formats.hdf5.nodes import Contents, text_of
from nlrm_cli.formats.tenx_folder import CELL_TITLES, GENE_TITLES
from nlrm_cli.labels import Labels

BothLabels = tuple[Labels | None, Labels | None]


class Dialect(NamedTuple):
    format: str
    recognises: Callable[[Contents], bool]
    main: str | None
    labels: Callable[[Contents, str], BothLabels]


def _anndata_labels(contents: Contents, path: str) -> BothLabels:
    if path in ("raw/X", "raw.X"):
        return _frame_index(contents, "obs"), _frame_index(contents, path[:-1] + "var")
    group = path.partition("/")[0]
    if group in ("X", "layers"):
        return _frame_index(contents, "obs"), _frame_index(contents, "var")
    index = _frame_index(contents, group[:3])
    return index, index if group in ("obsp", "varp") else None


def _frame_index(contents: Contents, frame: str) -> Labels | None:
    if frame not in contents.nodes:
        return None
    if contents.is_dataset(frame):  # before AnnData 0.7, a frame was one table of records
        return Labels.of(contents.strings(frame, contents.nodes[frame].dtype.names[0]))
    column = text_of(contents.nodes[frame].attrs.get("_index", "_index"))
    path, title = f"{frame}/{column}", "" if column == "_index" else column
    if f"{path}/categories" in contents.nodes:
        categories = (*contents.strings(f"{path}/categories"), "")  # the code -1 means none
        return Labels.of(
            (categories[code] for code in contents.dataset(f"{path}/codes")[()]), title
        )
    path = f"{path}/values" if f"{path}/values" in contents.nodes else path
    return _first_present(contents, (path,), title=title)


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
        _first_present(contents, ("Gene", "var_names", "Accession"), "row_attrs/"),
        _first_present(contents, ("CellID", "obs_names", "cell_names"), "col_attrs/"),
    )


def _own_labels(contents: Contents, path: str) -> BothLabels:
    """As `nlrm reconstruct` and `nlrm transform` write them."""
    if path not in ("X", "coordinates") or "nlrm_version" not in contents.file.attrs:
        return None, None
    return stored_labels(contents, "rows"), stored_labels(contents, "columns")


def stored_labels(contents: Contents, path: str) -> Labels | None:
    if path not in contents.nodes:
        return None
    titles = tuple(map(text_of, contents.nodes[path].attrs["titles"]))
    cells = contents.strings(path)
    return Labels(tuple(cells[i :: len(titles)] for i in range(len(titles))), titles)


def _first_present(
    contents: Contents, keys: tuple[str, ...], prefix: str = "", title: str = ""
) -> Labels | None:
    for key in keys:
        if contents.is_dataset(prefix + key):
            return Labels.of(contents.strings(prefix + key), title)
    return None


DIALECTS = (
    Dialect("h5ad", lambda found: {"obs", "var"} <= found.nodes.keys(), "X", _anndata_labels),
    Dialect(
        "loom", lambda found: {"matrix", "row_attrs"} <= found.nodes.keys(), "matrix", _loom_labels
    ),
    Dialect(
        "10x hdf5",
        lambda found: any(path.endswith("/barcodes") for path in found.nodes),
        "matrix",
        _tenx_labels,
    ),
    Dialect(
        "matlab v7.3",
        lambda found: any("MATLAB_class" in node.attrs for node in found.nodes.values()),
        None,
        _own_labels,
    ),
    Dialect("hdf5", lambda found: True, None, _own_labels),
)
