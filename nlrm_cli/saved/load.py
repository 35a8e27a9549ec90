"""Open a stored result, whole, or say why not."""

import csv
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError, NlrmError
from nlrm_cli.formats.hdf5.dialects import stored_labels
from nlrm_cli.formats.hdf5.read import is_hdf5, open_contents, open_for_reading
from nlrm_cli.formats.opened import reading
from nlrm_cli.formats.ownership import REPORT_FILE, listed_files
from nlrm_cli.formats.text.guard import unguard
from nlrm_cli.host.atomic import settled
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.keywords import public
from nlrm_cli.options.settings import Location
from nlrm_cli.result import Factorization, Fit, Report, Result
from nlrm_cli.saved.checks import check_whole
from nlrm_cli.saved.label_files import read_labels
from nlrm_cli.saved.save import MODEL_FILE
from nlrm_cli.table.labels import Labels
from nlrm_cli.version import SCHEMA_VERSION

_FACTORS = {"approximate": ("U", "s", "Vt"), "parts": ("W", "H")}
# What the rest of the package reads from the report of a result.
_IN_ANY = (
    *("input", "rank", "rank_choice", "method", "tol", "seed", "relative_residual", "residual"),
    *("residual_over", "converged", "stop_reason", "iterations", "seconds", "warnings"),
)
_REQUIRED_KEYS = {
    "approximate": (
        *_IN_ANY,
        "svd_relative_residual",
        "lower_bound",
        "min_entry",
        "singular_values",
        "relative_residuals",
    ),
    "parts": (*_IN_ANY, "model", "loss", "nlrm", "parts"),
}


@public
def load_result(path: Location) -> Any:
    """Open a stored result, in any layout and from any earlier release.

    Parameters
    ----------
    path : path
        A folder or ``.h5`` file from `save_result`, ``nlrm approximate`` or ``nlrm parts``.

    Returns
    -------
    Result or Factorization
        Whichever was stored.

    Examples
    --------
    >>> import nlrm
    >>> nlrm.save_result(nlrm.parts([[1, 3], [2, 6]], 1), "parts")
    >>> nlrm.load_result("parts").H.round(6)
    array([[0.25, 0.75]])
    """
    name = os.fspath(path)
    real = Path(os.path.realpath(path))
    with settled(real):
        if not real.exists():
            raise InputError(f"{name}: there is no such result; check the path")
        if not is_result(name):
            raise InputError(f"{name}: this is not a result; make one with nlrm approximate")
        with reading(name, "a result"):
            result = _load_folder(name, real) if real.is_dir() else _load_hdf5(name)
            check_whole(result)
    return result


@contextmanager
def using_result(path: str) -> Iterator[Fit]:
    """Open a result for a command, which reads far more of its report than opening checks."""
    result: Fit = load_result(path)
    try:
        yield result
    except (NlrmError, MemoryError, OSError, Warning):
        raise
    except Exception as error:
        detail = str(error).partition("\n")[0][:160]
        raise InputError(
            f"{path}: this result cannot be used ({type(error).__name__}: {detail}); if its "
            "report was edited or damaged, fit it again"
        ) from error


def stored_files(path: str) -> list[Path]:
    return [Path(path), *(Path(path, name) for name in listed_files(Path(path)) or ())]


def is_result(path: str) -> bool:
    if os.path.isdir(path):
        factors = (
            Path(path, f"{name}.{kind}") for name in ("U", "Vt", "W") for kind in ("npy", "csv")
        )
        return listed_files(Path(path)) is not None or any(map(Path.exists, factors))
    if not os.path.isfile(path):
        return False
    with suppress(OSError), open(path, "rb") as file:
        if is_hdf5(file.read(8)):
            with reading(path, "HDF5"), open_for_reading(path, path) as stored:
                return "nlrm_version" in stored.attrs and "report" in stored
    return False


def _checked_report(name: str, text: str | bytes) -> Report:
    report: Report = json.loads(text)
    if report["schema_version"] > SCHEMA_VERSION:
        raise InputError(
            f"{name}: it has schema_version {report['schema_version']} and this nlrm reads up to "
            f"{SCHEMA_VERSION}; upgrade nlrm"
        )
    if report["command"] not in _FACTORS:
        raise InputError(
            f"{name}: this is the output of nlrm {report['command']} and holds no factors; "
            "make a result with nlrm approximate"
        )
    if lacking := [key for key in _REQUIRED_KEYS[report["command"]] if key not in report]:
        raise ValueError(f"its report lacks {lacking[0]}")
    return report


def _load_hdf5(name: str) -> Fit:
    with open_contents(name, name) as contents:
        report = _checked_report(name, contents.dataset("report")[()])
        factors = [contents.dataset(factor)[()] for factor in _FACTORS[report["command"]]]
        arrays = {}
        for key in report.get("layout", {}).get("model_arrays", ()):
            stored = contents.dataset(f"model/{key}")
            arrays[key] = (
                np.array(contents.strings(f"model/{key}")) if stored.dtype == object else stored[()]
            )
        return _fit(
            factors,
            report,
            stored_labels(contents, "rows"),
            stored_labels(contents, "columns"),
            arrays,
        )


def _load_folder(name: str, folder: Path) -> Fit:
    report = _checked_report(name, (folder / REPORT_FILE).read_bytes())
    layout = report["layout"]
    names = _FACTORS[report["command"]]
    row_titles, column_titles = (layout[f"{side}_label_titles"] for side in ("row", "column"))
    rows = columns = None
    if layout["format"] == "csv":
        left, fields, _ = _read_csv(folder / f"{names[0]}.csv", len(row_titles or ()))
        right, _, header = _read_csv(folder / f"{names[-1]}.csv", int(bool(column_titles)))
        factors = [
            left,
            *(_read_csv(folder / f"{s}.csv", 0)[0].ravel() for s in names[1:-1]),
            right,
        ]
        rows = Labels(fields, tuple(row_titles)) if row_titles else None
        columns = Labels.of(header, column_titles[0]) if column_titles else None
    else:
        factors = [_read_npy(folder / f"{factor}.npy") for factor in names]
        rows = read_labels(folder / "rows.txt", row_titles) if row_titles else None
    if column_titles and (columns is None or len(column_titles) > 1):
        columns = read_labels(folder / "columns.txt", column_titles)
    arrays = {}
    if "model_arrays" in layout:
        with np.load(folder / MODEL_FILE, allow_pickle=False) as stored:
            arrays = {key: stored[key] for key in layout["model_arrays"]}
    return _fit(factors, report, rows, columns, arrays)


def _fit(
    factors: list[Array],
    report: Any,
    rows: Labels | None,
    columns: Labels | None,
    arrays: dict[str, Array],
) -> Fit:
    if len(factors) == 2:
        return Factorization(factors[0], factors[1], report, rows, columns, arrays)
    return Result(factors[0], factors[1], factors[2], report, rows, columns, arrays)


def _read_npy(path: Path) -> Array:
    # Mapping first proves that the file is as long as it says, before memory is set aside.
    return np.array(np.load(path, mmap_mode="r", allow_pickle=False))


def _read_csv(path: Path, label_columns: int) -> tuple[Array, Any, list[str]]:
    """Return the numbers, the fields of the row labels, and the column labels."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.reader(file)
        header = next(reader)[label_columns:] if label_columns else []
        rows = [(row[:label_columns], np.array(row[label_columns:], dtype=float)) for row in reader]
    fields = zip(*(map(unguard, labels) for labels, _ in rows), strict=True)
    return np.array([numbers for _, numbers in rows]), tuple(fields), list(map(unguard, header))
