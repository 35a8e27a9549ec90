"""What a caller may say about how a file is read. None means: tell from the file."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated

from nlrm_cli.errors import OptionError, check_choice
from nlrm_cli.options.declaring import ARGUMENT, INPUT, Option, Options, at_least
from nlrm_cli.options.settings import Location

WHITESPACE = " "
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf", re.I)


Words = str | Sequence[str] | None


def image_size_option(help: str) -> Option:
    return Option(
        INPUT, help, "WxH", lambda flag, size: parse_image_size(flag, size), values=r"\d+x\d+"
    )


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    dataset: Annotated[
        str | None, Option(INPUT, "Which matrix, layer or sheet, such as layers/counts.", "NAME")
    ] = None
    transpose: Annotated[
        bool,
        Option(
            INPUT, "Swap rows and columns.", in_python="Other options speak of the file as it is."
        ),
    ] = False
    delimiter: Annotated[
        str | None, Option(INPUT, "What separates cells: a character, tab or space.", "CHAR")
    ] = None
    header: Annotated[bool | None, Option(INPUT, "Whether the first row names the columns.")] = None
    row_labels: Annotated[
        bool | None, Option(INPUT, "Whether the first column names the rows.")
    ] = None
    label_columns: Annotated[
        int | None, Option(INPUT, "How many leading columns name the rows.", "N", at_least(0))
    ] = None
    decimal: Annotated[
        str | None, Option(INPUT, "The decimal mark: a point or a comma.", "CHAR", values="[.,]")
    ] = None
    missing_marks: Annotated[
        Words, Option(INPUT, "Cells that mean missing, such as n.d.,-999.", "TEXT,...")
    ] = None
    encoding: Annotated[
        str | None, Option(INPUT, "The text's encoding, such as cp1252.", "NAME")
    ] = None
    skip_lines: Annotated[int, Option(INPUT, "Lines to skip at the top.", "N", at_least(0))] = 0
    resize: Annotated[
        str | None, image_size_option("Bring images to one size, such as 92x112.")
    ] = None
    follow_links: Annotated[bool, Option(INPUT, "Let an HDF5 file take data from other files.")] = (
        False
    )
    drop_rows: Annotated[
        Words,
        Option(
            INPUT,
            "Leave out these rows, by label or pattern, such as 'Total,ERCC-*'.",
            "LABEL,...",
            repeats=True,
        ),
    ] = None
    drop_columns: Annotated[
        Words,
        Option(
            INPUT,
            "Leave out these columns, likewise, or a range of wavelengths such as 1800-1950.",
            "LABEL,...",
            repeats=True,
        ),
    ] = None
    pivot: Annotated[
        Words,
        Option(INPUT, "For a long table: the columns that give each entry.", "ROW,COLUMN,VALUE"),
    ] = None
    band_axis: Annotated[
        int | None,
        Option(INPUT, "Which axis of a 3-D array holds the bands. Default: 2, the last.", "N"),
    ] = None
    feature_type: Annotated[
        str | None,
        Option(
            INPUT, "Which features of a single-cell file, or all. Default: Gene Expression.", "NAME"
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise OptionError(
                f"--delimiter must be one character, tab or space, not {self.delimiter!r}"
            )
        if self.decimal is not None:
            check_choice("--decimal", self.decimal, (".", ","))
        super().__post_init__()
        if self.band_axis is not None and self.band_axis not in range(-3, 3):
            raise OptionError(f"--band-axis must be 0, 1 or 2, not {self.band_axis!r}")
        if self.pivot is not None and len(self.pivot_columns) != 3:
            raise OptionError(
                f"--pivot must name three columns, as ROW,COLUMN,VALUE, not {self.pivot!r}"
            )
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except LookupError:
                raise OptionError(
                    f"--encoding {self.encoding!r} is unknown; try utf-8, cp1252 or cp932"
                ) from None

    @property
    def marks(self) -> frozenset[str]:
        return frozenset(
            filter(None, map(str.strip, ",".join(_as_list(self.missing_marks)).split(",")))
        )

    @property
    def numeric_marks(self) -> dict[str, float]:
        return {mark: float(mark) for mark in self.marks if _NUMBER.fullmatch(mark)}

    @property
    def rows_to_drop(self) -> list[str]:
        return _as_list(self.drop_rows)

    @property
    def columns_to_drop(self) -> list[str]:
        return _as_list(self.drop_columns)

    @property
    def pivot_columns(self) -> list[str]:
        return _as_list(self.pivot.split(",") if isinstance(self.pivot, str) else self.pivot)

    @property
    def separator(self) -> str | None:
        return _DELIMITER_NAMES.get(self.delimiter or "", self.delimiter)


@dataclass(frozen=True)
class ReadMatrixOptions(ReadOptions):
    path: Annotated[Location, Option(ARGUMENT, 'A file, a folder, or "-" for standard input.')]


def _as_list(given: str | Sequence[str] | None) -> list[str]:
    if given is None:
        return []
    return (
        list(map(str, given))
        if isinstance(given, Iterable) and not isinstance(given, str)
        else [str(given)]
    )


def parse_image_size(option: str, size: str) -> tuple[int, int]:
    """Return (height, width) from WIDTHxHEIGHT, the order in which image sizes are spoken."""
    match = re.fullmatch(r"([1-9]\d{0,4})[xX×]([1-9]\d{0,4})", size.strip())
    if not match:
        raise OptionError(f"{option} must be WIDTHxHEIGHT, such as 92x112, not {size!r}")
    return int(match[2]), int(match[1])
