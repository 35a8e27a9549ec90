"""Read a command's matrix, and the weights that go with it."""

from dataclasses import replace
from typing import Any, TypeVar

from nlrm_cli.errors import OptionError
from nlrm_cli.formats.alike import read_companion
from nlrm_cli.formats.cubes import envi
from nlrm_cli.options.declaring import Options, declared
from nlrm_cli.options.model import Weighting
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.options.settings import Location

Call = TypeVar("Call", bound=Weighting)


def files_of(asked: Options) -> list[Location]:
    """Every file that the call names."""
    kinds = ("INPUT", "NEW", "FILE")
    named = [
        getattr(asked, one.name) for one in declared(type(asked)) if one.option.metavar in kinds
    ]
    return input_files(*named)


def with_weights_read(asked: Call, path: str, options: ReadOptions, dataset: str | None) -> Call:
    """`path` is the data's, and `dataset` that of the weights."""
    if dataset and not asked.weighted:
        raise OptionError(
            "--weights-dataset picks from the file of --uncertainty or --weights; give one"
        )
    tables: dict[str, Any] = {}
    for option in "uncertainty", "weights":
        if (file := getattr(asked, option)) == path == "-":
            raise OptionError(f"the data and --{option} cannot both be standard input; name a file")
        if file == path and dataset in (None, options.dataset):
            raise OptionError(
                f"{path}: --{option} names the data itself; pick its other matrix with "
                "--weights-dataset"
            )
        tables[option] = None if file is None else read_companion(file, options, dataset)
    return replace(asked, **tables)


def input_files(*paths: Location | None) -> list[Location]:
    """What no output may replace. An ENVI cube is two files, of which only one is named."""
    names = [str(path) for path in paths if path and path != "-"]
    headers = [envi.header_beside(name) for name in names]
    data = [
        file for name in names if name.lower().endswith(".hdr") for file in envi.data_beside(name)
    ]
    return [*names, *filter(None, headers), *data]
