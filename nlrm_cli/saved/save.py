"""Store a result as a folder of NPY or CSV files, or as one HDF5 file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from nlrm_cli.errors import OptionError, OutputError, check_choice
from nlrm_cli.formats.cubes.carried import carried
from nlrm_cli.formats.cubes.envi import write_envi
from nlrm_cli.formats.hdf5.write import new_hdf5
from nlrm_cli.formats.known import WRITERS
from nlrm_cli.formats.rows import Rows
from nlrm_cli.formats.text.write import write_records
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.keywords import public
from nlrm_cli.options.settings import Location
from nlrm_cli.result import Factorization, Fit, Report, Result, as_dict, model_of, names_of
from nlrm_cli.saved.destination import Destination, ResultDestination, report_json
from nlrm_cli.saved.label_files import write_labels
from nlrm_cli.saved.matrices import OutputFormat, format_like, format_named_by, promises_a_file
from nlrm_cli.table.labels import Labels
from nlrm_cli.table.scene import of_other_bands

_Labelled = tuple[Array, Labels | None, Labels | None]
MODEL_FILE = "model.npz"
_WAY_OUT = (
    "give --output a folder's name or one ending in .h5, "
    "and use nlrm reconstruct for the matrix itself"
)


@public
def save_result(
    result: Fit, path: Location, *, format: OutputFormat | None = None, force: bool = False
) -> None:
    """Write a result whole or not at all, replacing an earlier one.

    Parameters
    ----------
    result : Result or Factorization
    path : path
        One that ends in ``.h5`` gives one file. Any other gives a folder.
    format : {"npy", "csv", "h5"}, optional
        By default CSV if the input was a table in a file, and otherwise NPY.
    force : bool, default False
        Also replace files that nlrm did not write.

    Examples
    --------
    >>> import nlrm
    >>> nlrm.save_result(nlrm.approximate([[1, 2], [2, 4]], 1), "fit.h5")
    >>> nlrm.load_result("fit.h5").s.round(6)
    array([5.])
    """
    format = result_format(os.fspath(path), format)
    write_result(result, ResultDestination(path, format != "h5", force), format)


def result_format(path: str, chosen: OutputFormat | None) -> OutputFormat | None:
    if chosen is not None:
        check_choice("--format", chosen, ("npy", "csv", "h5"))
    if Path(path).suffix.lower() in (".npy", ".csv"):
        raise OptionError(f"{path}: a result is several arrays; {_WAY_OUT}")
    if promises_a_file(path) and Path(path).suffix.lower() not in (".h5", ".hdf5"):
        raise OutputError(f"{path}: a result cannot be written in that format; {_WAY_OUT}")
    return cast(OutputFormat | None, format_named_by(path, chosen))


def write_result(
    result: Fit,
    destination: Destination,
    format: OutputFormat | None,
    extra_files: Mapping[str, bytes] | None = None,
) -> Report:
    """Write a result, and return its report as it was stored."""
    format = format or format_like(result.report["input"]["format"])
    layout: Report = {
        "format": format,
        "row_label_titles": list(result.row_labels.titles) if result.row_labels else None,
        "column_label_titles": list(result.column_labels.titles) if result.column_labels else None,
    }
    arrays: dict[str, Any] = result.model_arrays
    layout |= {"model_arrays": list(arrays)} if arrays else {}
    report = as_dict(result.report) | {"layout": layout, "files": []}
    factors = _factors(result)
    if format == "h5":
        with destination.file() as draft:
            _write_hdf5(draft, result, report)
        return report
    with destination.folder(report, extra_files or {}) as draft:
        _write_tables(draft, format, _labelled(result, factors))
        report["warnings"] = [*report["warnings"], *write_derived(draft, result, format)]
        if arrays:
            np.savez_compressed(draft / MODEL_FILE, **arrays)
        if result.row_labels and format == "npy":
            write_labels(draft / "rows.txt", result.row_labels)
        # A CSV header has one line, in which the fields of a label run together.
        if result.column_labels and (format == "npy" or len(result.column_labels.fields) > 1):
            write_labels(draft / "columns.txt", result.column_labels)
    return report


def _write_hdf5(path: Path, result: Fit, report: Report) -> None:
    datasets: dict[str, Any] = _factors(result)
    datasets |= {name: values for name, (values, _, _) in _tables(result).items()}
    if (maps := getattr(result, "fraction_maps", None)) is not None:
        datasets["fraction_maps"] = maps
    grouped = {f"model/{key}": array for key, array in result.model_arrays.items()}
    for name, table in _intervals(result).items():
        grouped |= {f"{name}/{title}": table[title] for title in table.dtype.names or ()}
    for name, array in grouped.items():
        datasets[name] = array.astype(object) if array.dtype.kind == "U" else array
    datasets["report"] = report_json(report)
    with new_hdf5(path, result.row_labels, result.column_labels) as draft:
        for name, data in datasets.items():
            draft.file.create_dataset(name, data=data, track_times=False)


def write_derived(folder: Path, result: Fit, format: str) -> list[str]:
    """Write the tables and maps that follow from the factors. Return warnings of what was lost."""
    _write_tables(folder, format, _tables(result))
    for name, table in _intervals(result).items():
        write_records(folder / f"{name}.csv", table)
    if not isinstance(result, Factorization) or (maps := result.fraction_maps) is None:
        return []
    facts = result.report["input"]
    raster = "envi" if facts["format"] == "envi" else "tif"
    if raster == "tif" and not facts["format"].startswith("image "):
        np.save(folder / "fraction_maps.npy", maps.astype(np.float32))
        return []
    form, lost = carried(of_other_bands(facts["form"], result.names[: maps.shape[2]]), raster, True)
    rows = Rows(
        "X", (maps[..., 0].size, maps.shape[2]), [maps.reshape(-1, maps.shape[2])], form=form
    )
    if raster == "envi":
        write_envi(folder / "fraction_maps.img", folder / "fraction_maps.hdr", rows)
    else:
        WRITERS[raster](folder / "fraction_maps.tif", rows)
    return lost


def _write_tables(folder: Path, format: str, tables: dict[str, _Labelled]) -> None:
    for name, (values, rows, columns) in tables.items():
        if format == "csv":
            values = values.reshape(len(values), -1)
            WRITERS["csv"](
                folder / f"{name}.csv",
                Rows(name, (len(values), values.shape[1]), [values], rows, columns),
            )
        else:
            np.save(folder / f"{name}.npy", np.ascontiguousarray(values))


def _intervals(result: Fit) -> dict[str, Array]:
    tables = {
        name: getattr(result, name, None) for name in ("profile_intervals", "amount_intervals")
    }
    return {name: table for name, table in tables.items() if table is not None}


def _factors(result: Fit) -> dict[str, Array]:
    if isinstance(result, Result):
        return {"U": result.U, "s": result.s, "Vt": result.Vt}
    return {"W": result.W, "H": result.H}


def _labelled(result: Fit, factors: dict[str, Array]) -> dict[str, _Labelled]:
    """Return each factor with its labels, which it has on both sides or on neither."""
    rows = result.row_labels
    columns = result.column_labels
    names = names_of(result)
    left, *_, right = factors
    labels = {left: (rows, rows and names), right: (columns and names, columns)}
    return {name: (factor, *labels.get(name, (None, None))) for name, factor in factors.items()}


def _tables(result: Fit) -> dict[str, _Labelled]:
    """Return the tables that follow from the factors, and lie as they do."""
    if not isinstance(result, Factorization):
        return {}
    by_rows = model_of(result).axis == "rows"
    tables = {}
    for name, values, like_w in (
        ("fractions", result.fractions, by_rows),
        ("scores", result.scores, not by_rows),
    ):
        lines = result.row_labels if like_w else result.column_labels
        names = names_of(result).taking(range(values.shape[like_w]))
        tables[name] = (
            (values, lines, lines and names) if like_w else (values, lines and names, lines)
        )
    return tables
