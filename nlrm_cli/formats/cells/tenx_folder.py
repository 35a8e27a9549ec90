"""The folder that 10x Genomics' Cell Ranger writes: genes x cells. GEO prefixes its files."""

import re
from dataclasses import replace
from pathlib import Path

from nlrm_cli.errors import InputError
from nlrm_cli.formats.arrays.matrix_market import declared_shape, read_matrix_market
from nlrm_cli.formats.cells.feature_types import CELL_TITLES, GENE_TITLES, as_cells
from nlrm_cli.formats.datasets import choice_made, choose_dataset
from nlrm_cli.formats.opened import open_input, reading
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.formats.text.lines import Lines
from nlrm_cli.labels import Labels
from nlrm_cli.table import Table

_MATRIX = re.compile(r"(?!\.)(.*)matrix\.mtx(\.gz)?")


def is_tenx_folder(folder: Path) -> bool:
    return bool(_matrices(folder))


def read_tenx_folder(folder: Path, options: ReadOptions) -> Table:
    matrices, chosen = _matrices(folder), {}
    prefix = next(iter(matrices))
    if len(matrices) > 1 and (options.dataset or "" not in matrices):
        prefixes = {prefix.rstrip("_.-"): prefix for prefix in matrices}
        shapes = {key: declared_shape(str(matrices[prefix])) for key, prefix in prefixes.items()}
        key = choose_dataset(str(folder), "10x folder", shapes, options.dataset)
        prefix, chosen = prefixes[key], choice_made(key, shapes)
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


def _matrices(folder: Path) -> dict[str, Path]:
    """By prefix, with the shortest first."""
    found = (
        (_MATRIX.fullmatch(path.name), path) for path in sorted(folder.iterdir(), reverse=True)
    )
    return dict(
        sorted({match[1]: path for match, path in found if match and path.is_file()}.items())
    )


def _fields(
    folder: Path, prefix: str, names: tuple[str, ...], count: int, options: ReadOptions
) -> tuple[tuple[str, ...], ...]:
    paths = (folder / (prefix + name + ending) for name in names for ending in ("", ".gz"))
    path = next((path for path in paths if path.is_file()), None)
    if path is None:
        raise InputError(
            f"{folder}: {prefix}{names[0]} is not there; add it, or name the matrix file itself"
        )
    with open_input(str(path)) as opened, reading(str(path), "text"):
        rows = [text.split("\t") for _, text in Lines(opened, options.encoding) if text]
    if len(rows) != count:
        raise InputError(
            f"{path}: it has {len(rows):,} lines where the matrix needs {count:,}; "
            "use the files of one run"
        )
    return tuple(zip(*rows, strict=False))
