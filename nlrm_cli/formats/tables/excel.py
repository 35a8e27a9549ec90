"""Excel workbooks. A sheet's cells are laid out by the same rules as a text table's."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, time
from itertools import islice
from pathlib import Path
from typing import Any

from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.formats import limits
from nlrm_cli.formats.datasets import choice_made, choose_dataset
from nlrm_cli.formats.rows import Rows
from nlrm_cli.formats.selection import matcher
from nlrm_cli.formats.text.body import Body
from nlrm_cli.formats.text.cells import Kind, kind_of, with_holes
from nlrm_cli.formats.text.layout import SAMPLE_ROWS, find_layout
from nlrm_cli.formats.text.preamble import Row
from nlrm_cli.host.extras import require
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table

_MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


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
        with_numbers = (
            [key for key in shapes if _has_a_matrix(book[key])] if len(shapes) > 1 else []
        )
        default = with_numbers[0] if len(with_numbers) == 1 else None
        key = choose_dataset(name, "excel", shapes, options.dataset, default)
        rows = []
        cell_count = 0
        for number, cells in _rows(book[key], options.decimal):
            cell_count += len(cells)
            limits.check_expansion(name, 8 * cell_count, _size(archive))
            if number > options.skip_lines and any(map(str.strip, cells)):
                rows.append((number, with_holes(cells, options.marks)))
        if options.decimal is None and any(
            _DOUBTFUL.fullmatch(cell) for _, cells in rows for cell in cells
        ):
            _check_points(name, book[key])
        # A script that cannot calculate asks for that on opening, and stores 0 or nothing
        # meanwhile.
        asks = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
        placeholders = (None, 0) if asks else (None,)
        doubts = []
        if any("" in cells or (asks and "0" in cells) for _, cells in rows) and _has_formulas(
            archive
        ):
            formulas = openpyxl.load_workbook(file, read_only=True, keep_links=False)
            doubts = _check_calculated(name, book[key], formulas[key], options, placeholders)
    if not rows:
        raise InputError(f"{name}: sheet {key!r} has no rows left; lower --skip-lines")
    width = max(len(cells) for _, cells in rows)
    limits.check_expansion(name, 8 * width * len(rows), _size(archive))
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    place = f"{name}: sheet {key!r}"
    layout = find_layout(place, rows[:SAMPLE_ROWS], options)
    body = Body(place, layout, options.decimal or ".", None, options)
    body.add_rows([row for row in rows if row[0] >= layout.first_line])
    table = body.finish()
    assumed = table.assumed | choice_made(key, shapes)
    return replace(table, format="excel", assumed=assumed, warnings=(*table.warnings, *doubts))


def _check_points(name: str, sheet: Any) -> None:
    """Refuse a text such as 1.027 among whole numbers, where the point may mark thousands."""
    doubtful = None
    for cell in (cell for row in sheet.iter_rows(min_row=2, min_col=2) for cell in row):
        if isinstance(cell.value, str) and _DOUBTFUL.fullmatch(cell.value):
            doubtful = doubtful or cell
        elif re.fullmatch(r"-?\d*\.\d*[1-9]\d*", str(cell.value)):
            return
    if doubtful:
        raise InputError(
            f"{name}: sheet {sheet.title!r}: "
            f"the text {doubtful.value!r} in {doubtful.coordinate} could "
            "have decimals or thousands; name the decimal mark with --decimal . or --decimal ,"
        )


def _has_a_matrix(sheet: Any) -> bool:
    """Say whether a sheet has two rows of several numbers. One of notes may hold a date or two."""
    counts = (
        sum(kind_of(cell) is Kind.NUMBER for cell in cells[:50])
        for _, cells in islice(_rows(sheet), SAMPLE_ROWS)
    )
    return sum(count > 1 for count in counts) > 1


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    sheets = (member for member in archive.namelist() if member.startswith("xl/worksheets/"))
    return any(re.search(rb"<(\w+:)?f[ >/]", archive.read(member)) for member in sheets)


def _check_calculated(
    name: str,
    values: Any,
    formulas: Any,
    options: ReadOptions,
    placeholders: tuple[int | None, ...],
) -> list[str]:
    """Refuse or warn of a formula that a script wrote, which would pass for a blank or a zero."""
    formulas.reset_dimensions()
    pairs = zip(*(s.iter_rows(options.skip_lines + 1) for s in (values, formulas)), strict=True)
    drops_row = matcher(options.rows_to_drop)
    drops_column = matcher(options.columns_to_drop)
    cells = []
    dropped_columns = set[int]()
    for row, written in pairs:
        texts = {k: c.value.strip() for k, c in enumerate(row) if isinstance(c.value, str)}
        dropped_columns |= {k for k, text in texts.items() if drops_column(text)}
        if not any(map(drops_row, texts.values())):
            cells += [
                pair
                for k, pair in enumerate(zip(row, written, strict=True))
                if pair[1].data_type == "f" and k not in dropped_columns
            ]
    doubtful = [
        (value, formula)
        for value, formula in cells
        if value.data_type == "n" and value.value in placeholders
    ]
    empty = [pair for pair in doubtful if pair[0].value is None]
    way_out = "open the file in a spreadsheet, recalculate it and save it again"
    if empty or (doubtful and len(doubtful) == len(cells)):
        place = (empty or doubtful)[0][1].coordinate
        raise InputError(
            f"{name}: sheet {values.title!r}: the formula in {place} was never "
            f"calculated; {way_out}"
        )
    return [
        f"the formula in {formula.coordinate} holds 0, and may never have been calculated; "
        f"if so, {way_out}"
        for _, formula in doubtful[:1]
    ]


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


def check_workbook_size(name: str, shape: tuple[int, int]) -> None:
    if shape[0] >= _MOST_ROWS or shape[1] > _MOST_COLUMNS - 8:  # with room for the labels
        raise OptionError(
            f"{name}: a sheet holds {_MOST_ROWS:,} x {_MOST_COLUMNS:,} cells, and this matrix is "
            f"{shape[0]:,} x {shape[1]:,}; give --output a .csv or .parquet file"
        )


def write_workbook(path: Path, rows: Rows) -> None:
    openpyxl = require("openpyxl", "writing Excel")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(rows.name)

    def text(label: str) -> Any:
        """Or a label that starts with = would be stored as a formula."""
        cell = openpyxl.cell.WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", label))
        cell.data_type = "s"
        cell.number_format = "@"
        return cell

    labels = rows.row_labels
    try:
        if rows.column_labels:
            sheet.append(
                [text(label) for label in (*(labels.titles if labels else ()), *rows.column_labels)]
            )
        for index, row in enumerate(row for block in rows.blocks for row in block):
            sheet.append(
                [
                    *(text(field[index]) for field in (labels.fields if labels else ())),
                    *row.tolist(),
                ]
            )
        # Not `book.save`, which on a full disk leaves its zip file open to complain later.
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            openpyxl.writer.excel.ExcelWriter(book, archive).save()
    except BaseException:
        with suppress(Exception):  # now, or the half-written sheet would complain on the way out
            sheet.close()
        raise
