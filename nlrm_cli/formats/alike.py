"""Read more data the way that a result's own input, or the main input, was read."""

from dataclasses import replace

from nlrm_cli.errors import InputError
from nlrm_cli.formats.datasets import SeveralDatasetsError
from nlrm_cli.formats.read import read_table
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.result import Report
from nlrm_cli.table import ImageLayout, Table
from nlrm_cli.table.labels import listed

# These say what in a file is meant, and hold for the new file unless it has its own.
_REMEMBERED = ("drop_rows", "drop_columns", "band_axis", "feature_type", "missing_marks", "pivot")


def read_alike(path: str, options: ReadOptions, fitted: Report) -> Table:
    """Read the fit's own layer or sheet, at its size of image, unless the options name others."""
    if "resized" in fitted.get("image_changes", ()) and not options.resize:
        options = replace(options, resize=fitted["image_size"])
    inherited = {
        key: fitted[key]
        for key in _REMEMBERED
        if fitted.get(key) not in (None, []) and getattr(options, key) is None
    }
    if path.lower().endswith((".tif", ".tiff")) and fitted["format"] != "image stack":
        inherited.pop("band_axis", None)  # an array's order of axes says nothing of a stack's
    dataset = fitted.get("dataset") if options.dataset is None and path != "-" else None

    def read(dataset: str | None) -> Table:
        return read_table(path, replace(options, dataset=dataset, **inherited), inherited)

    try:
        table = read(options.dataset)
    except SeveralDatasetsError as several:
        if dataset not in several.shapes:
            raise
        return read(dataset)
    if dataset in table.assumed.get("datasets", ()) and dataset != table.assumed["dataset"]:
        return read(dataset)
    if "/" in (dataset or "") and table.assumed.get("dataset", dataset) != dataset:
        note = f"the result was fitted on {dataset}, and this is {table.assumed['dataset']}"
        return replace(table, warnings=(*table.warnings, f"{note}; check that they are alike"))
    if table.format == "image" and fitted["format"].startswith("image ") and not table.transposed:
        column = table.data.reshape(-1, 1)  # one image among many is one column
        return replace(table, data=column, images=ImageLayout(*table.shape), form=None)
    return table


def read_companion(path: str, options: ReadOptions, dataset: str | None) -> Table:
    """Read weights or uncertainties, under those of the data's options that apply to their file."""
    shared = replace(options, dataset=dataset)
    lenient = vars(options).keys() - {"dataset"}
    if options.pivot is None:
        return read_table(path, shared, lenient)
    # A long table has the data's rows and columns, and its own title for the values.
    *keys, value = options.pivot_columns
    long = read_table(
        path,
        replace(shared, pivot=None, transpose=False, drop_rows=None, drop_columns=None),
        lenient,
    )
    titles = [*(long.row_labels.titles if long.row_labels else ()), *(long.column_labels or ())]
    others = [title for title in titles if title and title not in keys]
    if not set(keys) <= set(titles):
        return read_table(path, replace(shared, pivot=None), lenient)
    candidates = [title for title in others if title != value] or others
    if len(candidates) != 1:
        raise InputError(
            f"{path}: it is a long table with the columns {listed(others)} beside those of "
            "--pivot; keep only the one that holds the weights or uncertainties"
        )
    return read_table(path, replace(shared, pivot=[*keys, *candidates]), lenient)
