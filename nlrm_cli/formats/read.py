"""Tell a file's format from its bytes, and read it."""

import os
import re
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Unpack

from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.formats import limits
from nlrm_cli.formats.archive import read_zip
from nlrm_cli.formats.hdf5.read import is_hdf5, read_hdf5
from nlrm_cli.formats.images.collection import read_image_file, read_image_folder
from nlrm_cli.formats.images.decode import is_image
from nlrm_cli.formats.matlab import read_matlab
from nlrm_cli.formats.matrix_market import read_matrix_market
from nlrm_cli.formats.npy import read_npy
from nlrm_cli.formats.opened import Opened, open_input, reading
from nlrm_cli.formats.options import ReadKeywords, ReadOptions
from nlrm_cli.formats.parquet import read_parquet
from nlrm_cli.formats.tenx_folder import is_tenx_folder, read_tenx_folder
from nlrm_cli.formats.text.lines import is_text
from nlrm_cli.formats.text.read import read_text
from nlrm_cli.matrix.source import Source
from nlrm_cli.matrix.storage import check_matrix
from nlrm_cli.settings import check_names
from nlrm_cli.table import Table


class Format(NamedTuple):
    name: str
    recognises: Callable[[bytes], object]
    read: Callable[[Opened, ReadOptions], Table]
    suffixes: tuple[str, ...] = ()  # a file so named is this format or is damaged, never text


FORMATS = (
    Format("NPY", re.compile(rb"\x93NUMPY").match, read_npy, (".npy",)),
    Format("HDF5", is_hdf5, read_hdf5, (".h5", ".hdf5", ".h5ad", ".loom")),
    Format("MATLAB", re.compile(rb"MATLAB 5\.0 MAT").match, read_matlab),
    Format(
        "a zip file",
        re.compile(rb"PK(\x03\x04|\x05\x06)").match,
        read_zip,
        (".npz", ".xlsx", ".zip"),
    ),
    Format("Parquet", re.compile(rb"PAR1[\x00-\x08\x15-\x19]").match, read_parquet, (".parquet",)),
    Format(
        "Matrix Market",
        re.compile(rb"(\xef\xbb\xbf)?%%MatrixMarket", re.I).match,
        read_matrix_market,
        (".mtx",),
    ),
    Format("an image", is_image, read_image_file, (".png", ".jpg", ".jpeg", ".tif", ".tiff")),
)
_TEXT = Format("a text table", is_text, read_text)
_WAYS_OUT = {
    b"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel file; save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "it is compressed with zstd; pipe it in through zstdcat",
    b"%PDF": "it is a PDF; export the table as CSV",
} | {
    b"\x80%c" % protocol: "it looks like a pickle, which could run code; save it with numpy.save"
    for protocol in range(2, 6)
}


def read_matrix(path: str | os.PathLike[str], **options: Unpack[ReadKeywords]) -> Table:
    """Read a file, a folder or `-` as the command line does. The options are its input options."""
    check_names(options, ReadOptions)
    return read_table(os.fspath(path), ReadOptions(**options))


def read_table(path: str, options: ReadOptions) -> Table:
    began = time.perf_counter()
    try:
        if path != "-" and os.path.isdir(path):
            read = read_tenx_folder if is_tenx_folder(Path(path)) else read_image_folder
            table = read(Path(path), options)
        else:
            table = _read_file(path, options)
    except OSError as error:
        place, reason = error.filename or path, error.strerror or error
        raise InputError(f"{place}: {reason}; check the path and its permissions") from None
    table = replace(table, path=path, read_seconds=time.perf_counter() - began)
    check_matrix(table.data.shape, table.data.dtype, table.name)
    _refuse_idle_options(table, options)
    return table.transpose() if options.transpose else table


def _read_file(path: str, options: ReadOptions) -> Table:
    with open_input(path) as opened:
        format = _detect(opened, options)
        with reading(opened.name, format.name):
            table = format.read(opened, options)
            if isinstance(table.data, Source) and not opened.own_path:
                limits.check_fits(opened.name, table.data.bytes_to_hold)
                table = replace(table, data=table.data.load())  # its temporary file is about to go
    if opened.compression:
        return replace(table, assumed=table.assumed | {"compression": opened.compression})
    return table


def _detect(opened: Opened, options: ReadOptions) -> Format:
    named_as_text = options.delimiter or opened.name.lower().endswith((".csv", ".tsv", ".txt"))
    for format in FORMATS:
        if named_as_text and format.read is read_image_file and opened.head[:1] == b"P":
            continue  # a row such as `P1 10 20` begins like a PBM image
        if format.recognises(opened.head):
            return format
    for format in FORMATS:
        if opened.name.lower().endswith(format.suffixes):
            raise InputError(
                f"{opened.name}: it is not {format.name}, whatever its name says; save it again, "
                "or give it the ending of its real format"
            )
    way_out = next((way for magic, way in _WAYS_OUT.items() if opened.head.startswith(magic)), None)
    if not way_out and (options.encoding or _TEXT.recognises(opened.head)):
        return _TEXT
    way_out = way_out or "nlrm does not know this kind of file; save the matrix as CSV, NPY or HDF5"
    raise InputError(f"{opened.name}: {way_out}")


def _refuse_idle_options(table: Table, options: ReadOptions) -> None:
    """An option that silently did nothing would leave its user believing that it had."""
    given = {
        "--dataset": (options.dataset, "dataset"),
        "--delimiter": (options.delimiter, "delimiter"),
        "--header": (options.header or None, "header"),
        "--row-labels": (options.row_labels or None, "label_columns"),
        "--label-columns": (options.label_columns, "label_columns"),
        "--decimal": (options.decimal, "decimal"),
        "--missing-marks": (options.missing_marks, "missing_marks"),
        "--skip-lines": (options.skip_lines or None, "skipped_lines"),
        "--resize": (options.resize, "image_size"),
    }
    for option, (value, key) in given.items():
        if value is not None and key not in table.assumed:
            raise OptionError(
                f"{table.name}: {option} does not apply to {table.format}; leave it out"
            )
