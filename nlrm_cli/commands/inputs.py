"""Read a command's matrix, and the weights that go with it."""

from dataclasses import replace
from typing import Any

from nlrm_cli.commands.parsing.options import Weighting
from nlrm_cli.errors import OptionError
from nlrm_cli.formats.alike import read_companion
from nlrm_cli.formats.cubes import envi
from nlrm_cli.formats.read import read_table
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.options.settings import Location, Settings
from nlrm_cli.table import Table


def read_inputs(
    path: str, options: ReadOptions, weighting: Weighting, settings: Settings
) -> tuple[Table, Settings]:
    weights = read_weights(path, options, weighting)
    model = replace(settings.model, **weights)
    return read_table(path, options), replace(settings, model=model)


def read_weights(path: str, options: ReadOptions, weighting: Weighting) -> dict[str, Any]:
    """By the name of their option. `path` is the data's."""
    files, dataset = weighting.files(), weighting.weights_dataset
    for option, file in files.items():
        if file == path == "-":
            raise OptionError(f"the data and --{option} cannot both be standard input; name a file")
        if file == path and dataset in (None, options.dataset):
            raise OptionError(
                f"{path}: --{option} names the data itself; "
                "pick its other matrix with --weights-dataset"
            )
    return {option: read_companion(file, options, dataset) for option, file in files.items()}


def input_files(*paths: Location | None) -> list[Location]:
    """What no output may replace. An ENVI cube is two files, of which only one is named."""
    names = [str(path) for path in paths if path and path != "-"]
    headers = [envi.header_beside(name) for name in names]
    data = [
        file for name in names if name.lower().endswith(".hdr") for file in envi.data_beside(name)
    ]
    return [*names, *filter(None, headers), *data]
