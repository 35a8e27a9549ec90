"""The folder that 10x Genomics' Cell Ranger writes: genes x cells. GEO prefixes its files."""

import os
import posixpath
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from nlrm_cli.errors import InputError, NlrmError
from nlrm_cli.formats.arrays.matrix_market import declared_shape, read_matrix_market
from nlrm_cli.formats.cells.feature_types import CELL_TITLES, GENE_TITLES, as_cells
from nlrm_cli.formats.datasets import choice_made, choose_dataset
from nlrm_cli.formats.images.decode import SUFFIXES
from nlrm_cli.formats.opened import open_input, reading
from nlrm_cli.formats.text.lines import Lines
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels

_MATRIX = re.compile(r"(?!\.)(.*)matrix\.mtx(\.gz)?")


def is_tenx_folder(folder: Path) -> bool:
    return bool(_matrices(folder))


def read_tenx_folder(folder: Path, options: ReadOptions) -> Table:
    matrices = _matrices(folder)
    chosen = {}
    prefix = next(iter(matrices))
    if len(matrices) > 1 and (options.dataset or "" not in matrices):
        shared = len(posixpath.commonpath([posixpath.dirname(prefix) for prefix in matrices]))
        prefixes = {prefix[shared:].strip("/").rstrip("_.-") or ".": prefix for prefix in matrices}
        shapes = {key: declared_shape(str(matrices[prefix])) for key, prefix in prefixes.items()}
        key = choose_dataset(str(folder), "10x folder", shapes, options.dataset)
        prefix = prefixes[key]
        chosen = choice_made(key, shapes)
    path = str(matrices[prefix])
    with open_input(path) as opened, reading(path, "Matrix Market"):
        table = read_matrix_market(opened, options)
    genes = _fields(folder, prefix, ("features.tsv", "genes.tsv"), table.shape[0], options)
    cells = _fields(folder, prefix, ("barcodes.tsv",), table.shape[1], options)
    table = replace(
        table,
        row_labels=Labels(genes[:2], GENE_TITLES[: len(genes)]),
        column_labels=Labels(cells[:1], CELL_TITLES),
        format="10x folder",
        assumed=chosen,
    )
    return as_cells(table, "columns", genes[2] if genes[2:] else (), options, str(folder), True)


def mixed_features_warning(path: str) -> tuple[str, ...]:
    """Warn where a matrix file was named alone, though its features are of several types."""
    match = _MATRIX.fullmatch(os.path.basename(path))
    listing = match and _beside(Path(path).parent, match[1], ("features.tsv",))
    if not listing:
        return ()
    with suppress(NlrmError, OSError):
        if len({cells[2] for cells in _rows(listing, None) if cells[2:]}) > 1:
            return (
                f"{listing.name} beside it lists several feature types, and they were fitted "
                "together; name the folder instead",
            )
    return ()


def _matrices(folder: Path) -> dict[str, Path]:
    """Return the matrix files by their prefixes, with the shortest first.

    A folder with no matrix and no images offers the 10x folders inside it.
    """
    paths = list(folder.iterdir())
    if not any(_MATRIX.fullmatch(path.name) or path.suffix.lower() in SUFFIXES for path in paths):
        paths = list(folder.rglob("*matrix.mtx*"))
    by_prefix = {
        path.relative_to(folder).as_posix()[: -len(path.name)] + match[1]: path
        for path in sorted(paths, reverse=True)
        if (match := _MATRIX.fullmatch(path.name))
        and path.is_file()
        and (path.parent == folder or _beside(path.parent, match[1], ("barcodes.tsv",)))
    }
    return dict(sorted(by_prefix.items()))


def _beside(folder: Path, prefix: str, names: tuple[str, ...]) -> Path | None:
    paths = (folder / (prefix + name + ending) for name in names for ending in ("", ".gz"))
    return next((path for path in paths if path.is_file()), None)


def _rows(path: Path, encoding: str | None) -> list[list[str]]:
    with open_input(str(path)) as opened, reading(str(path), "text"):
        return [text.split("\t") for _, text in Lines(opened, encoding) if text]


def _fields(
    folder: Path, prefix: str, names: tuple[str, ...], count: int, options: ReadOptions
) -> tuple[tuple[str, ...], ...]:
    path = _beside(folder, prefix, names)
    if path is None:
        raise InputError(
            f"{folder}: {prefix}{names[0]} is not there; add it, or name the matrix file itself"
        )
    rows = _rows(path, options.encoding)
    if len(rows) != count:
        raise InputError(
            f"{path}: it has {len(rows):,} lines where the matrix needs {count:,}; "
            "use the files of one run"
        )
    return tuple(zip(*rows, strict=False))
