"""Tell a file's format from its bytes, and read it."""

import os
import re
import time
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.formats import limits
from nlrm_cli.formats.archive import read_zip
from nlrm_cli.formats.cells.tenx_folder import (
    is_tenx_folder,
    mixed_features_warning,
    read_tenx_folder,
)
from nlrm_cli.formats.cells.zarr_folder import is_zarr_folder, read_zarr_folder
from nlrm_cli.formats.cubes import envi
from nlrm_cli.formats.images.collection import read_image_file, read_image_folder
from nlrm_cli.formats.known import FORMATS, TEXT, Format
from nlrm_cli.formats.opened import Opened, open_input, reading
from nlrm_cli.formats.selection import with_marks, without_dropped
from nlrm_cli.formats.tables.doubts import doubts, doubts_from_labels
from nlrm_cli.formats.tables.long import long_table_warning, pivoted
from nlrm_cli.host.atomic import settled
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.reading import ReadMatrixOptions, ReadOptions
from nlrm_cli.storage.sources.choose import check_matrix
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.table import Table
from nlrm_cli.table.scene import finite_facts

FOLDERS = (
    (is_zarr_folder, read_zarr_folder),
    (is_tenx_folder, read_tenx_folder),
    (Path.is_dir, read_image_folder),
)
_AS_TEXT = "export the spectra as text with one in each row or column, or convert it with"
_JCAMP = rb"(?is)(\xef\xbb\xbf)?\s*##TITLE\s*=.*##JCAMP"
# Flags, the version K or L and a small code for the kind of experiment; or the old version M.
_SPC = rb"(?s).[KL][\x00-\x0e].{5,29}\x00\x00|[\x00-\x1f\x80-\x9f]M.{2,30}\x00\x00"
_WAYS_OUT = {
    rb"\xd0\xcf\x11\xe0": "it is an old or encrypted Excel file; save it as .xlsx or CSV",
    rb"\x28\xb5\x2f\xfd": "it is compressed with zstd; pipe it in through zstdcat",
    rb"CDF\x05": "it is netCDF of the CDF-5 kind; convert it with nccopy -k nc4",
    rb"%PDF": "it is a PDF; export the table as CSV",
    rb"\x80[\x02-\x05]": "it looks like a pickle, which could run code; save it with numpy.save",
    _JCAMP: f"nlrm does not read JCAMP-DX; {_AS_TEXT} the jcamp package",
    rb"WDF1": f"nlrm does not read Renishaw's WDF; {_AS_TEXT} HyperSpy to .hspy",
    _SPC: f"nlrm does not read Galactic SPC; {_AS_TEXT} the spc-spectra package",
}


@taking(ReadMatrixOptions)
def read_matrix(options: ReadMatrixOptions) -> Table:
    """Read a file or a folder as the command line does. What is left out is told from the file.

    Parameters
    ----------
    <options>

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
    return read_table(os.fspath(options.path), ReadOptions.of(options))


def read_table(path: str, options: ReadOptions, lenient: Collection[str] = ()) -> Table:
    """Read a file or a folder. The options named in `lenient` may find nothing to do."""
    began = time.perf_counter()
    try:
        table = replace(_read_path(path, options), path=path)
    except OSError as error:
        place = error.filename or path
        reason = error.strerror or error
        raise InputError(f"{place}: {reason}; check the path and its permissions") from None
    check_matrix(table.data.shape, table.data.dtype, table.name)
    table = replace(table, form=table.form and finite_facts(table.form))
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
    if path.lower().endswith(".hdr") and not os.path.exists(path):
        with settled(Path(os.path.realpath(path))):  # which finishes a pair that a kill interrupted
            pass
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
        table = (
            format.read(opened, options) if format.read else read_zip(opened, options, _read_opened)
        )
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
    way_out = next((way for magic, way in _WAYS_OUT.items() if re.match(magic, opened.head)), None)
    if not way_out and (options.encoding or TEXT.recognises(opened.head)):
        return TEXT
    way_out = way_out or "nlrm does not know this kind of file; save the matrix as CSV, NPY or HDF5"
    raise InputError(f"{opened.name}: {way_out}")


def _refuse_idle_options(table: Table, options: ReadOptions, lenient: Collection[str]) -> None:
    """Refuse an option that did nothing, which would leave its user believing that it had."""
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
        may_be_idle = option.removeprefix("--").replace("-", "_") in lenient
        if value is not None and key not in table.assumed and not may_be_idle:
            raise OptionError(
                f"{table.name}: {option} does not apply to {table.format}; leave it out"
            )
