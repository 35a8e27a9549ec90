"""Read a command's matrix, and the weights that go with it."""

import os
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from nlrm_cli.errors import InputError, NlrmError, OptionError
from nlrm_cli.formats.alike import read_companion
from nlrm_cli.formats.cubes import envi
from nlrm_cli.formats.datasets import SeveralDatasetsError
from nlrm_cli.formats.read import read_table
from nlrm_cli.formats.text.words import read_words
from nlrm_cli.options.declaring import Options, declared
from nlrm_cli.options.model import Weighting
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.options.settings import Location
from nlrm_cli.result import Fit
from nlrm_cli.saved.load import is_result, load_result, stored_files
from nlrm_cli.table import Table
from nlrm_cli.table.labels import listed
from nlrm_cli.table.matching import match_either_way

Call = TypeVar("Call", bound=Weighting)


def files_of(options: Options) -> list[Location]:
    """Return every file that the options name."""
    kinds = ("INPUT", "INPUT...", "NEW", "FILE")
    named = [
        getattr(options, option.name)
        for option in declared(type(options))
        if option.option.metavar in kinds
    ]
    named = [name for given in named for name in (given if isinstance(given, list) else [given])]
    batch = getattr(options, "batch", None)
    results = (
        file for name in named if name and os.path.isdir(name) for file in stored_files(name)
    )
    return input_files(*named, *results, batch if batch and os.path.isfile(batch) else None)


def with_weights_read(options: Call, path: str, reading: ReadOptions, dataset: str | None) -> Call:
    """Return the options with the weights' file read.

    `path` is the data's, and `dataset` theirs.
    """
    if dataset and not options.weighted:
        raise OptionError(
            "--weights-dataset picks from the file of --uncertainty or --weights; give one"
        )
    tables: dict[str, Any] = {}
    for option in "uncertainty", "weights":
        if (file := getattr(options, option)) == path == "-":
            raise OptionError(f"the data and --{option} cannot both be standard input; name a file")
        if file == path and dataset in (None, reading.dataset) and not reading.pivot:
            raise OptionError(
                f"{path}: --{option} names the data itself; pick its other matrix with "
                "--weights-dataset"
            )
        tables[option] = None if file is None else read_companion(file, reading, dataset)
    return replace(options, **tables)


def input_files(*paths: Location | None) -> list[Location]:
    """Return the files that no output may replace. An ENVI cube is two, of which one is named."""
    names = [str(path) for path in paths if path and path != "-"]
    headers = [envi.header_beside(name) for name in names]
    data = [
        file for name in names if name.lower().endswith(".hdr") for file in envi.data_beside(name)
    ]
    return [*names, *filter(None, headers), *data]


def read_several(paths: list[str], reading: ReadOptions) -> list[Table]:
    """Read each input. Their formats may differ, so an option need not apply to each."""
    lenient = vars(reading).keys() - {"dataset"} if len(paths) > 1 else ()
    return [read_table(path, reading, lenient) for path in paths]


def read_catalogue(path: str, reading: ReadOptions, data: Table) -> Table | Fit:
    """Read a catalogue or a result. --label-columns applies to it only if its labels do not match
    the data's without.
    """
    if is_result(path):
        result: Fit = load_result(path)
        vars(result)["path"] = path  # which messages and the report name it by
        return result

    def read(**more: Any) -> Table:
        try:
            return read_table(path, ReadOptions(follow_links=reading.follow_links, **more), more)
        except SeveralDatasetsError as several:
            raise InputError(
                f"{path}: it holds several matrices ({listed(list(several.shapes))}); save "
                "the profiles in a file of their own"
            ) from None

    if reading.label_columns is not None:
        with suppress(NlrmError):
            table = read()
            matches = (match_either_way(data.lines(side), table, 0)[1] for side in (0, 1))
            if any(match and match.found and not match.repeated for match in matches):
                return table
        return read(label_columns=reading.label_columns)
    return read()


def read_batches(batch: Any, data: Table) -> Any:
    """Return an annotation's title as it is, and a file as a table that has only labels."""
    titles = {
        *(data.annotations or ()),
        *(
            title
            for side in (0, 1)
            if (labels := data.lines(side).labels)
            for title in labels.titles
        ),
    }
    if batch is None or batch in titles or not os.path.isfile(batch):
        return batch
    return Table(None, read_words(batch), path=batch)
