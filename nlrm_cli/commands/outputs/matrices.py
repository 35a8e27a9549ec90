"""One matrix, bound for a file, a folder of images or standard output."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from nlrm_cli.commands.parsing.options import Writing
from nlrm_cli.errors import OptionError
from nlrm_cli.formats.cells.anndata_file import write_anndata
from nlrm_cli.formats.cubes import envi
from nlrm_cli.formats.images.write import write_images
from nlrm_cli.formats.known import WRITERS
from nlrm_cli.formats.rows import Rows
from nlrm_cli.formats.tables.excel import check_workbook_size
from nlrm_cli.formats.text.write import csv_lines
from nlrm_cli.host.extras import require
from nlrm_cli.options.settings import Location
from nlrm_cli.reports.escaping import printable
from nlrm_cli.result import Report
from nlrm_cli.result.annotations import Annotations
from nlrm_cli.saved.destination import Destination
from nlrm_cli.saved.matrices import ENDINGS, format_named_by, stream_matrix
from nlrm_cli.storage.sources.stamp import Stamp
from nlrm_cli.table import Table

_PACKAGES = {"h5ad": "anndata", "xlsx": "openpyxl", "parquet": "pyarrow"}


class MatrixOutput:
    """Checked when made, before the work. Only a result's own X has a form to go back to."""

    def __init__(
        self,
        writing: Writing,
        format: str | None,
        keep: Sequence[Location] = (),
        has_form: bool = False,
    ) -> None:
        self.path = path = writing.output or "-"
        self.format = format_named_by(path, format)
        self.destination = None
        self.data_file = None
        self.stamp: Stamp | None = None  # of the file that is to be copied
        if path == "-":
            self._check_standard_output(writing)
            return
        if has_form and not self.format and (path.endswith(("/", os.sep)) or os.path.isdir(path)):
            self.format = "images"
        self.destination = Destination(path, self.format == "images", writing.force, keep)
        if not self.format and Path(path).suffix:
            raise OptionError(f"{path}: end its name in {ENDINGS}, or give --format")
        if self.format in ("h5ad", "envi") and not has_form:
            raise OptionError(
                f"{path}: only nlrm reconstruct writes that; end its name in .csv, .npy or .h5"
            )
        if self.format in _PACKAGES:
            require(_PACKAGES[self.format], f"writing {path}")
        if self.format == "envi":
            self.data_file = Destination(_data_file_of(path), False, writing.force, keep)

    def write(self, rows: Rows, usual_format: str) -> None:
        format = self.format or usual_format
        if format == "xlsx":
            check_workbook_size(self.path, rows.shape)
        if self.destination and self.data_file:
            with self.destination.files(self.data_file) as (data, header):
                envi.write_envi(data, header, rows)
        elif self.destination:
            with self.destination.file() as draft:
                WRITERS[format](draft, rows)
        elif sys.stdout.isatty():
            for line in csv_lines(rows.blocks, rows.row_labels, rows.column_labels):
                print(printable(line[:-1]))
        else:
            stream_matrix(sys.stdout.buffer, format, rows)

    def write_cells(
        self, rows: Rows, added: Annotations, copy_of: Table | None, layer: bool
    ) -> list[str]:
        assert self.destination
        with self.destination.file() as draft:
            taken = write_anndata(draft, rows, added, copy_of, layer)
            if copy_of and self.stamp:
                self.stamp.check()  # the copy must be of the file that was matched
        return taken

    def write_images(self, rows: Rows, report: Report) -> None:
        """Write each row as an image."""
        assert self.destination
        names = rows.row_labels or (f"image_{k + 1}" for k in range(rows.shape[0]))
        pictures = (row.reshape(rows.form["shape"][:2]) for block in rows.blocks for row in block)
        with self.destination.folder(report, {}) as draft:
            write_images(draft, zip(names, pictures, strict=True), rows.form.get("white"))

    def _check_standard_output(self, writing: Writing) -> None:
        if writing.json:
            raise OptionError(
                "--json and the matrix cannot share standard output; give --output a file"
            )
        if self.format == "h5":
            raise OptionError("HDF5 cannot go to standard output; give --output a file")
        if sys.stdout.isatty():
            if self.format == "npy":
                raise OptionError("NPY would garble the terminal; redirect it, or use --format csv")
            self.format = "csv"


def _data_file_of(header: str) -> str:
    """Return the name of a header's data file.

    One that is there keeps its own, or there would be two.
    """
    present = envi.data_beside(header)
    stem, ending = os.path.splitext(os.path.splitext(header)[0])
    named = stem + ending if ending.lower() in (".img", ".dat") else f"{stem}{ending}.img"
    return present[0] if present else named
