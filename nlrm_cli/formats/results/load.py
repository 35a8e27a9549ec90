"""Open a stored result, whole, or say why not."""

import csv
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.atomic import settled
from nlrm_cli.errors import InputError
from nlrm_cli.formats.hdf5.dialects import stored_labels
from nlrm_cli.formats.hdf5.read import is_hdf5, open_contents
from nlrm_cli.formats.opened import reading
from nlrm_cli.formats.results.destination import Location
from nlrm_cli.formats.results.label_files import read_labels
from nlrm_cli.formats.results.ownership import REPORT_FILE, own_files
from nlrm_cli.formats.text.guard import unguard
from nlrm_cli.labels import Labels
from nlrm_cli.result import Report, Result
from nlrm_cli.version import SCHEMA_VERSION

_FACTORS = ("U", "s", "Vt")
# What the rest of the package reads from the report of any result.
_REQUIRED_KEYS = (
    *("input", "rank", "rank_choice", "method", "tol", "seed", "relative_residual", "residual"),
    *("residual_over", "svd_relative_residual", "lower_bound", "min_entry", "singular_values"),
    *("relative_residuals", "converged", "stop_reason", "iterations", "seconds", "warnings"),
)
# Far above rounding, and far below what a changed digit that matters would do.
_ORTHONORMAL_WITHIN = 1e-6


def load_result(path: Location) -> Result:
    """A result that `nlrm approximate` or `save_result` wrote, in any layout."""
    name, real = os.fspath(path), Path(os.path.realpath(path))
    with settled(real):
        if not real.exists():
            raise InputError(f"{name}: there is no such result; check the path")
        if not is_result(name):
            raise InputError(f"{name}: this is not a result; make one with nlrm approximate")
        with reading(name, "a result"):
            result = _load_folder(name, real) if real.is_dir() else _load_hdf5(name)
            _check_whole(result)
    return result


def stored_files(path: str) -> list[Path]:
    return [Path(path), *(Path(path, name) for name in own_files(Path(path)) or ())]


def is_result(path: str) -> bool:
    if os.path.isdir(path):
        factors = (Path(path, f"{name}.{kind}") for name in ("U", "Vt") for kind in ("npy", "csv"))
        return own_files(Path(path)) is not None or any(map(Path.exists, factors))
    if not os.path.isfile(path):
        return False
    with suppress(OSError), open(path, "rb") as file:
        if is_hdf5(file.read(8)):
            import h5py

            with reading(path, "HDF5"), suppress(BlockingIOError), h5py.File(path, "r") as stored:
                return "nlrm_version" in stored.attrs and "report" in stored
    return False


def _checked_report(name: str, text: str | bytes) -> Report:
    report: Report = json.loads(text)
    if report["schema_version"] > SCHEMA_VERSION:
        raise InputError(
            f"{name}: it has schema_version {report['schema_version']} and this nlrm reads up to "
            f"{SCHEMA_VERSION}; upgrade nlrm"
        )
    if report["command"] != "approximate":
        raise InputError(
            f"{name}: this is the output of nlrm {report['command']} and holds no factors; "
            "make a result with nlrm approximate"
        )
    if lacking := [key for key in _REQUIRED_KEYS if key not in report]:
        raise ValueError(f"its report lacks {lacking[0]}")
    return report


def _load_hdf5(name: str) -> Result:
    with open_contents(name, name) as contents:
        report = _checked_report(name, contents.dataset("report")[()])
        u, s, vt = (contents.dataset(factor)[()] for factor in _FACTORS)
        return Result(
            u, s, vt, report, *(stored_labels(contents, side) for side in ("rows", "columns"))
        )


def _load_folder(name: str, folder: Path) -> Result:
    report = _checked_report(name, (folder / REPORT_FILE).read_bytes())
    row_titles, column_titles = (
        report["layout"][f"{side}_label_titles"] for side in ("row", "column")
    )
    rows = columns = None
    if report["layout"]["format"] == "csv":
        u, fields, _ = _read_csv(folder / "U.csv", len(row_titles or ()))
        s = _read_csv(folder / "s.csv", 0)[0].ravel()
        vt, _, header = _read_csv(folder / "Vt.csv", int(bool(column_titles)))
        rows = Labels(fields, tuple(row_titles)) if row_titles else None
        columns = Labels.of(header, column_titles[0]) if column_titles else None
    else:
        u, s, vt = (_read_npy(folder / f"{factor}.npy") for factor in _FACTORS)
        rows = read_labels(folder / "rows.txt", row_titles) if row_titles else None
    if column_titles and (columns is None or len(column_titles) > 1):
        columns = read_labels(folder / "columns.txt", column_titles)
    return Result(u, s, vt, report, rows, columns)


def _read_npy(path: Path) -> Array:
    # Mapping first proves that the file is as long as it says, before memory is set aside.
    return np.array(np.load(path, mmap_mode="r", allow_pickle=False))


def _read_csv(path: Path, label_columns: int) -> tuple[Array, Any, list[str]]:
    """(The numbers, the fields of the row labels, the column labels)."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(file)
        header = next(reader)[label_columns:] if label_columns else []
        rows = [(row[:label_columns], np.array(row[label_columns:], dtype=float)) for row in reader]
    fields = zip(*(map(unguard, labels) for labels, _ in rows), strict=True)
    return np.array([numbers for _, numbers in rows]), tuple(fields), list(map(unguard, header))


def _check_whole(result: Result) -> None:
    (m, n), rank = result.report["input"]["shape"], result.report["rank"]
    for name, factor, shape in ("U", result.U, (m, rank)), ("Vt", result.Vt.T, (n, rank)):
        if factor.shape != shape:
            raise ValueError(f"{name} does not have the shape that its report gives")
        if not np.abs(factor.T @ factor - np.eye(rank)).max() <= _ORTHONORMAL_WITHIN:
            raise ValueError(f"{name} is not orthonormal, so it has been changed")
    if result.s.tolist() != result.report["singular_values"]:
        raise ValueError("s differs from its report")
    for side, labels, count in ("row", result.row_labels, m), ("column", result.column_labels, n):
        if labels is not None and (not labels.fields or len(labels) != count):
            raise ValueError(f"it does not have {count} {side} labels")
