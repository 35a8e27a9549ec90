"""The folder that 10x Genomics' Cell Ranger writes: genes x cells."""

from dataclasses import replace
from pathlib import Path

from nlrm_cli.errors import InputError
from nlrm_cli.formats.matrix_market import read_matrix_market
from nlrm_cli.formats.opened import open_input, reading
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.formats.text.lines import Lines
from nlrm_cli.labels import Labels
from nlrm_cli.table import Table

GENE_TITLES, CELL_TITLES = ("id", "name"), ("barcode",)


def is_tenx_folder(folder: Path) -> bool:
    return _find(folder, "matrix.mtx") is not None


def read_tenx_folder(folder: Path, options: ReadOptions) -> Table:
    path = str(_find(folder, "matrix.mtx"))
    with open_input(path) as opened, reading(path, "Matrix Market"):
        table = read_matrix_market(opened, options)
    genes = _labels(folder, ("features.tsv", "genes.tsv"), GENE_TITLES, table.shape[0], options)
    cells = _labels(folder, ("barcodes.tsv",), CELL_TITLES, table.shape[1], options)
    return replace(table, row_labels=genes, column_labels=cells, format="10x folder")


def _find(folder: Path, *names: str) -> Path | None:
    paths = (folder / (name + ending) for name in names for ending in ("", ".gz"))
    return next((path for path in paths if path.is_file()), None)


def _labels(
    folder: Path, names: tuple[str, ...], titles: tuple[str, ...], count: int, options: ReadOptions
) -> Labels:
    path = _find(folder, *names)
    if path is None:
        raise InputError(
            f"{folder}: {names[0]} is not there; add it, or name the matrix file itself"
        )
    with open_input(str(path)) as opened, reading(str(path), "text"):
        rows = [text.split("\t") for _, text in Lines(opened, options.encoding) if text]
    if len(rows) != count:
        raise InputError(
            f"{path}: it has {len(rows):,} lines where the matrix needs {count:,}; "
            "use the files of one run"
        )
    fields = tuple(zip(*rows, strict=False))[: len(titles)]
    return Labels(fields, titles[: len(fields)])
