"""Zip files: NPZ, Excel workbooks and images. Nothing is ever extracted to disk."""

import zipfile

from nlrm_cli.errors import InputError
from nlrm_cli.formats.excel import read_workbook
from nlrm_cli.formats.images.collection import read_zipped_images
from nlrm_cli.formats.npy import read_npz
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.table import Table


def read_zip(opened: Opened, options: ReadOptions) -> Table:
    path = opened.as_file()
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        if "xl/workbook.xml" in members:
            return read_workbook(opened.name, path, archive, options)
        if "mimetype" in members or "[Content_Types].xml" in members:
            raise InputError(
                f"{opened.name}: nlrm cannot read this office file; save it as .xlsx or CSV"
            )
        if members and all(member.endswith(".npy") for member in members):
            return read_npz(opened.name, archive, options)
        return read_zipped_images(opened.name, archive, options)
