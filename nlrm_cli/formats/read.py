"""Tell a file's format from its bytes, and read it."""

import os
import re
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.formats import limits
from nlrm_cli.formats.archive import read_zip
from nlrm_cli.formats.arrays.matlab import read_matlab
from nlrm_cli.formats.arrays.matrix_market import read_matrix_market
from nlrm_cli.formats.arrays.netcdf import read_netcdf
from nlrm_cli.formats.arrays.npy import read_npy
from nlrm_cli.formats.cells.tenx_archive import is_tar, read_tar
from nlrm_cli.formats.cells.tenx_folder import (
    is_tenx_folder,
    mixed_features_warning,
    read_tenx_folder,
)
from nlrm_cli.formats.cells.zarr_folder import is_zarr_folder, read_zarr_folder
from nlrm_cli.formats.cubes import envi
from nlrm_cli.formats.hdf5.read import is_hdf5, read_hdf5
from nlrm_cli.formats.images.collection import read_image_file, read_image_folder
from nlrm_cli.formats.images.decode import is_image
from nlrm_cli.formats.opened import Opened, open_input, reading
from nlrm_cli.formats.selection import with_marks, without_dropped
from nlrm_cli.formats.tables.biom import is_json_object, read_biom
from nlrm_cli.formats.tables.doubts import doubts, doubts_from_labels
from nlrm_cli.formats.tables.geo import is_geo, read_geo
from nlrm_cli.formats.tables.long import long_table_warning, pivoted
from nlrm_cli.formats.tables.parquet import read_parquet
from nlrm_cli.formats.text.lines import is_text
from nlrm_cli.formats.text.read import read_text
from nlrm_cli.options.keywords import public
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.options.settings import Location
from nlrm_cli.storage.sources.choose import check_matrix
from nlrm_cli.storage.sources.source import Source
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
        lambda opened, options: read_zip(opened, options, _read_opened),
        (".npz", ".xlsx", ".zip"),
    ),
    Format("a tar file", is_tar, read_tar),
    Format("Parquet", re.compile(rb"PAR1[\x00-\x08\x15-\x19]").match, read_parquet, (".parquet",)),
    Format(
        "Matrix Market",
        re.compile(rb"(\xef\xbb\xbf)?%%MatrixMarket", re.I).match,
        read_matrix_market,
        (".mtx",),
    ),
    Format("netCDF", re.compile(rb"CDF[\x01\x02]").match, read_netcdf),
    Format("ENVI", envi.is_header, envi.read_envi),
    Format("a GEO file", is_geo, read_geo),
    Format("BIOM", is_json_object, read_biom),
    Format("an image", is_image, read_image_file, (".png", ".jpg", ".jpeg", ".tif", ".tiff")),
)
FOLDERS = (
    (is_zarr_folder, read_zarr_folder),
    (is_tenx_folder, read_tenx_folder),
    (Path.is_dir, read_image_folder),
)
_TEXT = Format("a text table", is_text, read_text)
_WAYS_OUT = {
    b"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel file; save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "it is compressed with zstd; pipe it in through zstdcat",
    b"CDF\x05": "it is netCDF of the CDF-5 kind; convert it with nccopy -k nc4",
    b"%PDF": "it is a PDF; export the table as CSV",
} | {
    b"\x80%c" % protocol: "it looks like a pickle, which could run code; save it with numpy.save"
    for protocol in range(2, 6)
}


@public
def read_matrix(
    path: Location,
    *,
    dataset: str | None = None,
    transpose: bool = False,
    delimiter: str | None = None,
    header: bool | None = None,
    row_labels: bool | None = None,
    label_columns: int | None = None,
    decimal: str | None = None,
    missing_marks: str | Sequence[str] | None = None,
    encoding: str | None = None,
    skip_lines: int = 0,
    resize: str | None = None,
    follow_links: bool = False,
    drop_rows: str | Sequence[str] | None = None,
    drop_columns: str | Sequence[str] | None = None,
    pivot: str | Sequence[str] | None = None,
    band_axis: int | None = None,
    feature_type: str | None = None,
) -> Table:
    """Read a file or a folder as the command line does. What is left out is told from the file.

    Parameters
    ----------
    path : path
        A file, a folder, or "-" for standard input.
    dataset : str, optional
        Which matrix, layer or sheet, such as "layers/counts".
    transpose : bool, default False
        Swap rows and columns. Every other option speaks of the file as it is.
    delimiter : str, optional
        What separates cells: one character, "tab" or "space".
    header, row_labels : bool, optional
        Whether the first row names the columns, and whether the first column names the rows.
    label_columns : int, optional
        How many leading columns name the rows.
    decimal : {".", ","}, optional
    missing_marks : str or list of str, optional
        Values that mean missing, such as "n.d.,-999".
    encoding : str, optional
    skip_lines : int, default 0
        Lines to skip at the top.
    resize : str, optional
        Bring images to one size, such as "92x112".
    follow_links : bool, default False
        Let an HDF5 file take data from other files.
    drop_rows, drop_columns : str or list of str, optional
        Labels, or patterns such as "ERCC-*", to leave out.
    pivot : str or list of str, optional
        For a long table, the columns that hold each entry's row, column and value.
    band_axis : {0, 1, 2}, default 2
        Which axis of a 3-D array holds the bands.
    feature_type : str, optional
        Which features of a single-cell file, such as "Antibody Capture", or "all".

    Returns
    -------
    Table
        Pass it to any function that takes a matrix. `assumed` says what was guessed, and
        `warnings` what is in doubt. Large files stay on disk until ``table.data.load()``.

    Examples
    --------
    >>> import pathlib, nlrm
    >>> _ = pathlib.Path("a.csv").write_text("gene,a,b\\nTP53,1,2\\nMYC,3,4\\nTotal,4,6\\n")
    >>> table = nlrm.read_matrix("a.csv", drop_rows="Total")
    >>> table.shape, list(table.row_labels)
    ((2, 2), ['TP53', 'MYC'])
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    return read_table(os.fspath(path), ReadOptions(**options))


def read_table(path: str, options: ReadOptions, lenient: Collection[str] = ()) -> Table:
    """The options named in `lenient` may find nothing to do."""
    began = time.perf_counter()
    try:
        table = replace(_read_path(path, options), path=path)
    except OSError as error:
        place, reason = error.filename or path, error.strerror or error
        raise InputError(f"{place}: {reason}; check the path and its permissions") from None
    check_matrix(table.data.shape, table.data.dtype, table.name)
    is_table = "header" in table.assumed
    if is_table and options.pivot is not None:
        try:
            table = pivoted(table, options.pivot_columns)
        except OptionError:
            if "pivot" not in lenient:
                raise
    table = with_marks(table, options, strict="missing_marks" not in lenient)
    table = without_dropped(table, options, strict=not {"drop_rows", "drop_columns"} & set(lenient))
    _refuse_idle_options(table, options, lenient)
    if is_table:
        long = [] if options.pivot else long_table_warning(table)
        table = replace(table, warnings=(*table.warnings, *(long or doubts(table))))
    else:
        table = replace(table, warnings=(*table.warnings, *doubts_from_labels(table)))
    table = replace(table, read_seconds=time.perf_counter() - began)
    return table.transpose() if options.transpose else table


def _read_path(path: str, options: ReadOptions) -> Table:
    if path != "-" and os.path.isdir(path):
        return next(read for fits, read in FOLDERS if fits(Path(path)))(Path(path), options)
    if header := path != "-" and envi.header_beside(path):
        with open_input(header) as opened, reading(header, "ENVI"):
            return envi.read_envi(opened, options, path)
    with open_input(path) as opened:
        table = _read_opened(opened, options)
    return replace(table, warnings=(*table.warnings, *mixed_features_warning(path)))


def _read_opened(opened: Opened, options: ReadOptions) -> Table:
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


def _refuse_idle_options(table: Table, options: ReadOptions, lenient: Collection[str]) -> None:
    """An option that silently did nothing would leave its user believing that it had."""
    given = {
        "--dataset": (options.dataset, "dataset"),
        "--delimiter": (options.delimiter, "delimiter"),
        "--header": (options.header or None, "header"),
        "--row-labels": (options.row_labels or None, "label_columns"),
        "--label-columns": (options.label_columns, "label_columns"),
        "--decimal": (options.decimal, "decimal"),
        "--pivot": (options.pivot, "pivot"),
        "--band-axis": (options.band_axis, "band_axis"),
        "--feature-type": (options.feature_type, "feature_type"),
        "--skip-lines": (options.skip_lines or None, "skipped_lines"),
        "--resize": (options.resize, "image_size"),
    }
    for option, (value, key) in given.items():
        if (
            value is not None
            and key not in table.assumed
            and option[2:].replace("-", "_") not in lenient
        ):
            raise OptionError(
                f"{table.name}: {option} does not apply to {table.format}; leave it out"
            )
