"""What a caller may say about how a file is read. None means: tell from the file."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from nlrm_cli.errors import OptionError, check_choice, check_whole

WHITESPACE = " "
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|[-+]?inf", re.I)


@dataclass(frozen=True)
class ReadOptions:
    dataset: str | None = None
    transpose: bool = False
    delimiter: str | None = None
    header: bool | None = None
    row_labels: bool | None = None
    label_columns: int | None = None
    decimal: str | None = None
    missing_marks: str | Sequence[str] | None = None
    encoding: str | None = None
    skip_lines: int = 0
    resize: str | None = None
    follow_links: bool = False
    drop_rows: str | Sequence[str] | None = None
    drop_columns: str | Sequence[str] | None = None
    pivot: str | Sequence[str] | None = None
    band_axis: int | None = None
    feature_type: str | None = None

    def __post_init__(self) -> None:
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise OptionError(
                f"--delimiter must be one character, tab or space, not {self.delimiter!r}"
            )
        if self.decimal is not None:
            check_choice("--decimal", self.decimal, (".", ","))
        check_whole("--skip-lines", self.skip_lines, least=0)
        if self.label_columns is not None:
            check_whole("--label-columns", self.label_columns, least=0)
            if self.row_labels is not None and self.row_labels != (self.label_columns > 0):
                raise OptionError("--label-columns contradicts --row-labels; give one of them")
        if self.band_axis is not None and self.band_axis not in range(-3, 3):
            raise OptionError(f"--band-axis must be 0, 1 or 2, not {self.band_axis!r}")
        if self.pivot is not None and len(self.pivot_columns) != 3:
            raise OptionError(
                f"--pivot must name three columns, as ROW,COLUMN,VALUE, not {self.pivot!r}"
            )
        if self.resize is not None:
            parse_image_size("--resize", self.resize)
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


def _as_list(given: str | Sequence[str] | None) -> list[str]:
    if given is None:
        return []
    return (
        list(map(str, given))
        if isinstance(given, Iterable) and not isinstance(given, str)
        else [str(given)]
    )


def parse_image_size(option: str, size: str) -> tuple[int, int]:
    """(height, width) from WIDTHxHEIGHT, the order in which image sizes are spoken."""
    match = re.fullmatch(r"([1-9]\d{0,4})[xX×]([1-9]\d{0,4})", size.strip())
    if not match:
        raise OptionError(f"{option} must be WIDTHxHEIGHT, such as 92x112, not {size!r}")
    return int(match[2]), int(match[1])
