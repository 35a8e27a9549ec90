"""Excel workbooks. A sheet's cells are laid out by the same rules as a text table's."""

import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time
from typing import Any

from nlrm_cli.errors import InputError
from nlrm_cli.extras import require
from nlrm_cli.formats import limits
from nlrm_cli.formats.datasets import choice_made, choose_dataset
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.formats.text.body import Body
from nlrm_cli.formats.text.cells import with_holes
from nlrm_cli.formats.text.layout import SAMPLE_ROWS, find_layout
from nlrm_cli.formats.text.preamble import Row
from nlrm_cli.table import Table


def read_workbook(name: str, path: str, archive: zipfile.ZipFile, options: ReadOptions) -> Table:
    openpyxl = require("openpyxl", f"{name}: reading Excel")
    for info in archive.infolist():
        limits.check_expansion(name, info.file_size, info.compress_size)
    with open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        shapes = {}
        for sheet in book.worksheets:
            declared = sheet.max_row or 0, sheet.max_column or 0
            sheet.reset_dimensions()  # some writers declare too few, and the rest would be lost
            if any(any(cells) for _, cells in _rows(sheet)):
                shapes[sheet.title] = declared
        if options.dataset is None and len(shapes) > 1:  # a declared size is no basis for a guess
            shapes = {key: (max(m, 2), max(n, 2)) for key, (m, n) in shapes.items()}
        key = choose_dataset(name, "excel", shapes, options.dataset)
        rows, cell_count = [], 0
        for number, cells in _rows(book[key], options.decimal):
            cell_count += len(cells)
            limits.check_expansion(name, 8 * cell_count, _size(archive))
            if number > options.skip_lines and any(map(str.strip, cells)):
                rows.append((number, with_holes(cells, options.marks)))
        if any("" in cells for _, cells in rows):
            formulas = openpyxl.load_workbook(file, read_only=True, keep_links=False)
            _check_calculated(name, book[key], formulas[key], options.skip_lines)
    if not rows:
        raise InputError(f"{name}: sheet {key!r} has no rows left; lower --skip-lines")
    width = max(len(cells) for _, cells in rows)
    limits.check_expansion(name, 8 * width * len(rows), _size(archive))
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    place = f"{name}: sheet {key!r}"
    layout = find_layout(place, rows[:SAMPLE_ROWS], options)
    body = Body(place, layout, options.decimal or ".", None, options.marks)
    body.add_rows([row for row in rows if row[0] >= layout.first_line])
    table = body.finish()
    return replace(table, format="excel", assumed=table.assumed | choice_made(key, shapes))


def _check_calculated(name: str, values: Any, formulas: Any, skipped: int) -> None:
    """A formula that a script wrote has no value yet, and would pass for an empty cell."""
    formulas.reset_dimensions()
    if not any(cell.data_type == "f" for row in formulas.iter_rows(skipped + 1) for cell in row):
        return  # which spares reading the values again
    for rows in zip(*(sheet.iter_rows(skipped + 1) for sheet in (values, formulas)), strict=True):
        for value, formula in zip(*rows, strict=True):
            if formula.data_type == "f" and value.value is None and value.data_type == "n":
                raise InputError(
                    f"{name}: sheet {values.title!r}: the formula in {formula.coordinate} was "
                    "never calculated; open the file in a spreadsheet and save it again"
                )


def _size(archive: zipfile.ZipFile) -> int:
    return sum(info.compress_size for info in archive.infolist())


def _rows(sheet: Any, decimal: str | None = None) -> Iterator[Row]:
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield number, [_as_text(value, decimal) for value in values]


def _as_text(value: Any, decimal: str | None) -> str:
    if isinstance(value, float):  # written with the mark that the sheet's text cells are read by
        return repr(value).replace(".", decimal or ".")
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
