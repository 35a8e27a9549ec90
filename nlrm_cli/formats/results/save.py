"""Store a result as a folder of NPY or CSV files, or as one HDF5 file."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from nlrm_cli.errors import OptionError
from nlrm_cli.formats.results.destination import (
    Destination,
    Location,
    ResultDestination,
    report_json,
)
from nlrm_cli.formats.results.label_files import write_labels
from nlrm_cli.formats.results.matrix_files import (
    OutputFormat,
    Rows,
    component_labels,
    format_like,
    format_named_by,
    new_hdf5,
    write_matrix,
)
from nlrm_cli.result import Report, Result
from nlrm_cli.settings import check_choice


def save_result(
    result: Result, path: Location, *, format: OutputFormat | None = None, force: bool = False
) -> None:
    """Write the result whole or not at all, replacing an earlier one.

    A path that ends in `.h5` gives one file. Any other gives a folder, in `format`.
    """
    format = result_format(os.fspath(path), format)
    write_result(result, ResultDestination(path, format != "h5", force), format)


def result_format(path: str, asked: OutputFormat | None) -> OutputFormat | None:
    if asked is not None:
        check_choice("--format", asked, ("npy", "csv", "h5"))
    if (named := format_named_by(path, None)) in ("npy", "csv"):
        raise OptionError(
            f"{path}: a result is several {named} files; give --output a folder's name or one "
            "ending in .h5, and use nlrm reconstruct for the matrix itself"
        )
    return format_named_by(path, asked)


def write_result(
    result: Result,
    destination: Destination,
    format: OutputFormat | None,
    extra_files: Mapping[str, bytes] | None = None,
) -> Report:
    """Returns the report as it was stored."""
    format = format or format_like(result.report["input"]["format"])
    titles = {
        "row_label_titles": list(result.row_labels.titles) if result.row_labels else None,
        "column_label_titles": list(result.column_labels.titles) if result.column_labels else None,
    }
    report = result.report | {"layout": {"format": format} | titles, "files": []}
    factors = {"U": result.U, "s": result.s, "Vt": result.Vt}
    if format == "h5":
        with (
            destination.file() as draft,
            new_hdf5(draft, result.row_labels, result.column_labels) as file,
        ):
            for name, data in (*factors.items(), ("report", report_json(report))):
                file.create_dataset(name, data=data, track_times=False)
        return report
    with destination.folder(report, extra_files or {}) as draft:
        if format == "csv":
            _write_csv_factors(draft, result)
        else:
            for name, factor in factors.items():
                np.save(draft / f"{name}.npy", np.ascontiguousarray(factor))
        if result.row_labels and format == "npy":
            write_labels(draft / "rows.txt", result.row_labels)
        # A CSV header has one line, in which the fields of a label run together.
        if result.column_labels and (format == "npy" or len(result.column_labels.fields) > 1):
            write_labels(draft / "columns.txt", result.column_labels)
    return report


def _write_csv_factors(folder: Path, result: Result) -> None:
    """A factor has labels on both sides or on neither."""
    components, rows, columns = (
        component_labels(result.rank),
        result.row_labels,
        result.column_labels,
    )
    for name, factor, labels in (
        ("U", result.U, (rows, rows and components)),
        ("s", result.s[:, None], (None, None)),
        ("Vt", result.Vt, (columns and components, columns)),
    ):
        shape = len(factor), factor.shape[1]
        write_matrix(folder / f"{name}.csv", "csv", Rows(name, shape, [factor], *labels))
