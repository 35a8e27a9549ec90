"""The rows under the header. Clean ones go through `numpy.loadtxt`, the rest cell by cell."""

from collections.abc import Iterable, Iterator
from itertools import takewhile

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.selection import matcher
from nlrm_cli.formats.tables.doubts import is_annotation
from nlrm_cli.formats.text.cells import Kind, find_decimal, kind_of, parse_number
from nlrm_cli.formats.text.dialect import split
from nlrm_cli.formats.text.guard import unguard
from nlrm_cli.formats.text.layout import Layout, ragged
from nlrm_cli.formats.text.lines import Line
from nlrm_cli.formats.text.preamble import Row, is_comment
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.reading import WHITESPACE, ReadOptions
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels, counted, shorten

_MOST_SKIPPED_LISTED = 100


class Body:
    def __init__(
        self,
        name: str,
        layout: Layout,
        decimal: str | None,
        delimiter: str | None,
        options: ReadOptions,
    ):
        self.name = name
        self.layout = layout
        self.decimal = decimal
        self.delimiter = delimiter
        self.marks = options.marks
        self.drops_row = matcher(options.rows_to_drop)
        drops_column = matcher(options.columns_to_drop)
        # What will be dropped need not be numbers.
        self.unread = [
            layout.margin + k
            for k, title in enumerate(layout.header or ())
            if drops_column(title.strip())
        ]
        self.short_rows: list[Row] = []
        self.first_blank: int | None = None
        self.start = layout.margin + layout.label_columns
        self.stop = layout.width - layout.last_label_columns
        self.blocks: list[Array] = []
        self.line_numbers: list[Array] = []
        self.labels: list[list[str]] = []
        self.size = 0

    def add_lines(self, lines: list[Line]) -> None:
        delimiter = str(self.delimiter)
        lines = [line for line in lines if line[1]]
        if lines and not self._add_clean(lines, delimiter):
            self.add_rows([(number, split(text, delimiter)) for number, text in lines])

    def add_rows(self, rows: list[Row]) -> None:
        rows = [self._to_read(row) for row in rows if self._belongs(row)]
        numbers = [cells[self.start : self.stop] for _, cells in rows]
        self._settle_decimal(rows)
        block = np.empty((len(rows), self.stop - self.start))
        known: dict[str, float | None] = {}
        for index, cells in enumerate(numbers):
            for cell in cells:
                if cell not in known:
                    text = "" if cell.strip() in self.marks else cell
                    known[cell] = parse_number(text, self.decimal or ".")
            values = [known[cell] for cell in cells]
            if None in values:
                raise self._not_a_number(rows[index], self.start + values.index(None))
            block[index] = values
        labels = [self._label_cells(cells) for _, cells in rows]
        self._keep(block, [number for number, _ in rows], labels)

    def finish(self) -> Table:
        layout = self.layout
        count = self.layout.label_columns + self.layout.last_label_columns
        if not self.size:
            raise InputError(
                f"{self.name}: it has no rows of numbers; check the file, --delimiter and "
                "--no-header"
            )
        header = layout.header and [""] * layout.margin + [_label(cell) for cell in layout.header]
        rows = columns = None
        if count:
            fields = tuple(tuple(map(_label, field)) for field in zip(*self.labels, strict=True))
            rows = Labels(fields, tuple(self._label_cells(header) if header else [""] * count))
        if header:
            columns = Labels.of(header[self.start : self.stop])
        line_numbers = np.concatenate(self.line_numbers)
        if not count and self.first_blank and self.first_blank < line_numbers[-1]:
            layout.warnings.append(
                f"line {self.first_blank} has only empty cells and was skipped; write NA in them "
                "to keep it as a row"
            )
        assumed: dict[str, object] = {
            "header": header is not None,
            "label_columns": count,
            "label_titles": list(rows.titles) if rows and header else [],
            "missing_marks": sorted(self.marks),
            "decimal": self.decimal or ".",
            "skipped_lines": sorted(set(layout.skipped_lines))[:_MOST_SKIPPED_LISTED],
        }
        if self.short_rows:
            assumed["holes_from"] = self._short_rows_note()
            layout.warnings.append(
                f"{assumed['holes_from']}; check that no cell is missing further left"
            )
        return Table(
            np.concatenate(self.blocks),
            rows,
            columns,
            assumed=assumed,
            warnings=tuple(layout.warnings),
            line_numbers=line_numbers,
        )

    def _short_rows_note(self) -> str:
        number, cells = self.short_rows[0]
        more = len(self.short_rows) - 1
        others = f", and {counted(more, 'more line is', 'more lines are')} short" if more else ""
        return (
            f"line {number} has {counted(len(cells), 'cell')} where the table has "
            f"{self.layout.width}"
            f"{others}, so the last cells were taken as empty"
        )

    def _to_read(self, row: Row) -> Row:
        number, cells = row
        cells = cells + [""] * (self.layout.width - len(cells))
        dropped = any(self.drops_row(cell.strip()) for cell in self._label_cells(cells))
        for index in range(self.start, self.stop) if dropped else self.unread:
            if self.start <= index < self.stop:
                cells[index] = "0"
        return number, cells

    def _label_cells(self, cells: list[str]) -> list[str]:
        return cells[self.layout.margin : self.start] + cells[self.stop : self.layout.width]

    def _add_clean(self, lines: list[Line], delimiter: str) -> bool:
        """Add the lines by NumPy's parser, or return False with none added if any needs a closer
        look.
        """
        separator = None if delimiter == WHITESPACE else delimiter
        texts = [text for _, text in lines]
        labels: list[list[str]] = []
        if self.layout.margin or self.layout.last_label_columns or self.marks:
            return False
        if self.start:
            labels = [text.split(separator, self.start) for text in texts]
            if any(len(cells) <= self.start for cells in labels):
                return False
            texts = [cells.pop() for cells in labels]
            for cells in labels:
                for index, cell in enumerate(cells):
                    if '"' in cell:
                        if cell.count('"') != 2 or not cell[0] == cell[-1] == '"':
                            return False
                        cells[index] = cell[1:-1]
        if self.decimal is None and any("." in text for text in texts):
            self._settle_decimal((number, split(text, delimiter)) for number, text in lines)
        if self.decimal == ",":
            if delimiter == "," or any("." in text for text in texts):
                return False
            texts = [text.replace(",", ".") for text in texts]
        if not texts[0].strip():
            return False
        try:
            block = np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return False
        if block.shape != (len(lines), self.layout.width - self.start):
            return False
        self._keep(block, [number for number, _ in lines], labels)
        return True

    def _settle_decimal(self, rows: Iterable[Row]) -> None:
        if self.decimal is not None:
            return
        seen: list[Row] = []

        def cells() -> Iterator[str]:
            for row in rows:
                seen.append(row)
                if not self._is_comment(row[1] or [""]):
                    yield from row[1][self.start : self.stop]

        self.decimal, doubtful = find_decimal(cells(), self.delimiter)
        if doubtful:
            line = next(number for number, row in seen if doubtful in map(str.strip, row))
            raise InputError(
                f"{self.name}: line {line}: {doubtful!r} could have decimals or thousands; name "
                "the decimal mark with --decimal . or --decimal ,"
            )

    def _is_comment(self, cells: list[str]) -> bool:
        return is_comment(cells, self.layout.width, self.layout.label_columns > 0)

    def _belongs(self, row: Row) -> bool:
        number, cells = row
        layout = self.layout
        if not any(cell.strip() for cell in cells) or self._is_comment(cells):
            if len(cells) > 1 or "".join(cells).strip():
                layout.skipped_lines.append(number)
            if len(cells) > 1 and not "".join(cells).strip():
                self.first_blank = self.first_blank or number
            return False
        outside = cells[: layout.margin] + cells[layout.width :]
        if len(cells) < layout.width and self._may_be_trimmed(cells):
            self.short_rows.append(row)
        elif len(cells) < layout.width or any(cell.strip() for cell in outside):
            raise ragged(self.name, row, layout.width)
        return True

    def _may_be_trimmed(self, cells: list[str]) -> bool:
        """Say whether a short row may only have lost empty cells, as editors and some programs do
        it.
        """
        labelled = self.layout.header or self.layout.label_columns
        known_width = self.delimiter == "\t" or (labelled and self.delimiter != WHITESPACE)
        return bool(known_width) and len(cells) > self.start

    def _keep(self, block: Array, line_numbers: list[int], labels: list[list[str]]) -> None:
        self.blocks.append(block)
        self.line_numbers.append(np.array(line_numbers, dtype=np.int64))
        self.labels += labels
        self.size += block.nbytes
        limits.check_fits(self.name, self.size)  # joining the blocks takes as much again

    def _not_a_number(self, row: Row, index: int) -> InputError:
        number, cells = row
        layout = self.layout
        title = f" ({shorten(layout.header[index - layout.margin])!r})" if layout.header else ""
        way_out = "correct it, or name it in --missing-marks if it means missing"
        before = (layout.header or [])[self.start - layout.margin : index - layout.margin]
        is_text = kind_of(cells[index]) is Kind.TEXT
        only_notes_before = all(map(is_annotation, before))
        if kind_of(cells[index]) is Kind.NUMBER:
            way_out = f"the decimal mark is {self.decimal!r}; correct it, or change --decimal"
        elif number == layout.first_line and layout.header is None:
            way_out = "correct it, or use --header if this line names the columns"
        elif (
            number == layout.first_line and kind_of(cells[-1]) is Kind.TEXT and index == self.start
        ):
            way_out = "correct it, or use --skip-lines to start at the last line of the header"
        elif index == 0:
            way_out = "correct it, or use --row-labels if this column names the rows"
        elif index < min(self.start + 3, layout.width - 1) and is_text and only_notes_before:
            # The advice has to cover the annotations after it too, or they would be fitted.
            titles = (layout.header or [])[index + 1 - layout.margin : -1]
            count = index + 1 - layout.margin + len(list(takewhile(is_annotation, titles)))
            way_out += f", or use --label-columns {count} if it is a label"
        elif layout.header and is_text:
            way_out += ", or leave the column out with --drop-columns"
        return InputError(
            f"{self.name}: line {number}, column {index + 1}{title}: "
            f"{shorten(cells[index].strip())!r} is not a number; {way_out}"
        )


def _label(cell: str) -> str:
    return unguard(cell.strip(" "))
