"""The formats that one matrix can be written in, and which of them a name asks for."""

import re
from pathlib import Path
from typing import IO, Literal

from nlrm_cli.errors import OptionError
from nlrm_cli.formats.arrays.npy import stream_npy
from nlrm_cli.formats.known import WRITERS
from nlrm_cli.formats.rows import Rows
from nlrm_cli.formats.text.write import stream_text

OutputFormat = Literal["npy", "csv", "h5"]

# What each ending promises. AnnData, ENVI and folders of images need more than a path and rows.
_FORMAT_OF_ENDING = {
    **{f".{name}": name for name in (*WRITERS, "h5ad")},
    ".hdf5": "h5",
    ".tiff": "tif",
    ".hdr": "envi",
}
# These promise a format that nlrm does not write.
_FOREIGN_ENDINGS = re.findall(
    r"\S+",
    ".biom .bmp .bz2 .feather .gct .gif .gz .h5mu .html .jpeg .jpg .json .loom .mat .mtx .nc .npz "
    ".ods .pdf .pkl .png .rds .xls .xlsm .xz .zarr .zip .zst",
)
ENDINGS = ".csv, .tsv, .npy, .h5, .h5ad, .xlsx, .parquet, .hdr or .tif"
_TABLE_FORMATS = ("text", "gct", "excel", "geo")


def promises_a_file(path: str) -> bool:
    return Path(path).suffix.lower() in (*_FORMAT_OF_ENDING, *_FOREIGN_ENDINGS, ".txt")


def format_named_by(path: str, chosen: str | None) -> str | None:
    ending = Path(path).suffix.lower()
    named = _FORMAT_OF_ENDING.get(ending)
    if ending in _FOREIGN_ENDINGS:
        raise OptionError(
            f"{path}: nlrm does not write {ending} files; give --output another ending"
        )
    if named and chosen and named != chosen and (named, chosen) != ("tsv", "csv"):
        raise OptionError(f"--format {chosen} contradicts the ending of {path}; change one of them")
    return chosen or named


def format_like(input_format: str) -> OutputFormat:
    """Return the usual format of an output. Those who gave a table get tables back."""
    return "csv" if input_format in _TABLE_FORMATS else "npy"


def stream_matrix(stream: IO[bytes], format: str, rows: Rows) -> None:
    if format == "npy":
        stream_npy(stream, rows)
    else:
        stream_text("\t" if format == "tsv" else ",", stream, rows)
