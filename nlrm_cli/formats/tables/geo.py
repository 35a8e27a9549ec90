"""The Gene Expression Omnibus: series matrices, and SOFT files of a data set or of a family.

Their tables stand between lines such as `!dataset_table_begin` and `!dataset_table_end`.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.text.body import Body
from nlrm_cli.formats.text.dialect import split
from nlrm_cli.formats.text.layout import Layout
from nlrm_cli.formats.text.lines import Lines
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels

is_geo = re.compile(
    rb"(\xef\xbb\xbf)?\s*(!(series|sample|dataset)_\w+|\^(DATABASE|DATASET|SERIES|SAMPLE|PLATFORM)\s*=)",
    re.I,
).match
_BEGIN = re.compile(r"!(series_matrix|dataset|sample)_table_begin\s*", re.I)
_LINES_IN_A_BATCH = 2000


def read_geo(opened: Opened, options: ReadOptions) -> Table:
    name = opened.name
    lines = Lines(opened, options.encoding)
    sample = ""
    samples: dict[str, Table] = {}
    for _, text in lines:
        if text.upper().startswith("^SAMPLE"):
            sample = text.partition("=")[2].strip()
        elif begin := _BEGIN.fullmatch(text):
            table = _read_table(name, lines, options, one_sample=begin[1].lower() == "sample")
            if table and begin[1].lower() != "sample":
                return replace(table, format="geo", samples="columns")
            samples |= {sample: table} if table else {}
    if not samples:
        raise InputError(
            f"{name}: this GEO file has no table of values; use the series' supplementary files"
        )
    return _side_by_side(name, samples)


def _read_table(name: str, lines: Lines, options: ReadOptions, one_sample: bool) -> Table | None:
    rows = _until_the_end(name, lines)
    number, header = next(rows, (0, []))
    is_value = [
        title.upper() == "VALUE" if one_sample else title.startswith("GSM") for title in header
    ]
    values = [k for k, yes in enumerate(is_value) if yes] or list(range(1, len(header)))
    if not values:
        return None
    labels = [0] if one_sample else list(range(values[0]))
    layout = Layout(number + 1, len(labels) + len(values), label_columns=len(labels))
    layout.header = [header[k] for k in labels + values]
    body = Body(name, layout, ".", "\t", options)
    batch = []
    for number, cells in rows:
        cells += [""] * (len(header) - len(cells))
        batch.append((number, [cells[k] for k in labels + values]))
        if len(batch) == _LINES_IN_A_BATCH:
            body.add_rows(batch)
            batch = []
    body.add_rows(batch)
    return body.finish() if body.size else None


def _until_the_end(name: str, lines: Lines) -> Iterator[tuple[int, list[str]]]:
    for number, text in lines:
        if re.match(r"!\w+_table_end", text, re.I):
            return
        if text.strip():
            yield number, split(text, "\t")
    raise InputError(f"{name}: its table has no end; if it is truncated, download it again")


def _side_by_side(name: str, samples: dict[str, Table]) -> Table:
    """Join the samples' tables. A probe that a sample lacks is a hole."""
    probes: dict[str, int] = {}
    places = [
        [probes.setdefault(probe, len(probes)) for probe in table.row_labels or ()]
        for table in samples.values()
    ]
    limits.check_fits(name, 8 * len(probes) * len(samples))
    data = np.full((len(probes), len(samples)), np.nan)
    for column, (rows, (sample, table)) in enumerate(zip(places, samples.items(), strict=True)):
        if len(set(rows)) < len(rows):
            raise InputError(f"{name}: {sample} lists a probe twice; use the series matrix")
        data[rows, column] = table.data[:, 0]
    labels = Labels.of(probes, "ID_REF"), Labels.of(samples)
    return Table(data, *labels, format="geo", assumed=table.assumed, samples="columns")
