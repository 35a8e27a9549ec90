"""Every format of file, with its reader, its writers and its endings."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from nlrm_cli.formats.arrays.matlab import is_version_4, read_matlab
from nlrm_cli.formats.arrays.matrix_market import read_matrix_market
from nlrm_cli.formats.arrays.netcdf import read_netcdf
from nlrm_cli.formats.arrays.npy import read_npy, write_npy
from nlrm_cli.formats.cells.tenx_archive import is_tar, read_tar
from nlrm_cli.formats.cubes import envi
from nlrm_cli.formats.hdf5.read import is_hdf5, read_hdf5
from nlrm_cli.formats.hdf5.write import write_hdf5
from nlrm_cli.formats.images.collection import read_image_file
from nlrm_cli.formats.images.decode import is_image
from nlrm_cli.formats.images.tiff import write_tiff
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.rows import Rows
from nlrm_cli.formats.tables.biom import is_json_object, read_biom
from nlrm_cli.formats.tables.excel import write_workbook
from nlrm_cli.formats.tables.geo import is_geo, read_geo
from nlrm_cli.formats.tables.parquet import read_parquet, write_parquet
from nlrm_cli.formats.text.lines import is_text
from nlrm_cli.formats.text.read import read_text
from nlrm_cli.formats.text.write import write_text
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table

Writer = Callable[[Path, Rows], None]


class Format(NamedTuple):
    name: str
    recognises: Callable[[bytes], object]  # from the first bytes
    read: Callable[[Opened, ReadOptions], Table] | None  # None for a zip file, which holds others
    suffixes: tuple[str, ...] = ()  # a file so named is this format or is damaged, never text
    writers: Mapping[str, Writer] = {}  # by the ending that asks for each


def _begins(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern).match


FORMATS = (
    Format("NPY", _begins(rb"\x93NUMPY"), read_npy, (".npy",), {"npy": write_npy}),
    Format("HDF5", is_hdf5, read_hdf5, (".h5", ".hdf5", ".h5ad", ".loom"), {"h5": write_hdf5}),
    Format(
        "MATLAB", lambda head: head.startswith(b"MATLAB 5.0 MAT") or is_version_4(head), read_matlab
    ),
    Format(
        "a zip file",
        _begins(rb"PK(\x03\x04|\x05\x06)"),
        None,
        (".npz", ".xlsx", ".zip"),
        {"xlsx": write_workbook},
    ),
    Format("a tar file", is_tar, read_tar),
    Format(
        "Parquet",
        _begins(rb"PAR1[\x00-\x08\x15-\x19]"),
        read_parquet,
        (".parquet",),
        {"parquet": write_parquet},
    ),
    Format(
        "Matrix Market",
        _begins(rb"(?i)(\xef\xbb\xbf)?%%MatrixMarket"),
        read_matrix_market,
        (".mtx",),
    ),
    Format("netCDF", _begins(rb"CDF[\x01\x02]"), read_netcdf),
    Format("ENVI", envi.is_header, envi.read_envi),
    Format("a GEO file", is_geo, read_geo),
    Format("BIOM", is_json_object, read_biom),
    Format(
        "an image",
        is_image,
        read_image_file,
        (".png", ".jpg", ".jpeg", ".tif", ".tiff"),
        {"tif": write_tiff},
    ),
)
TEXT = Format(
    "a text table",
    is_text,
    read_text,
    (),
    {"csv": partial(write_text, ","), "tsv": partial(write_text, "\t")},
)
WRITERS = {key: writer for format in (*FORMATS, TEXT) for key, writer in format.writers.items()}
