"""What the functions that use a result take. The command of the same name takes the same."""

import re
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from nlrm_cli.errors import OptionError
from nlrm_cli.options.calls import BATCH, Batch
from nlrm_cli.options.declaring import (
    ARGUMENT,
    INPUT,
    OUTPUT,
    PYTHON_ONLY,
    Option,
    Options,
    at_least,
    switch,
)
from nlrm_cli.options.model import Axis, Data, Weighting
from nlrm_cli.options.settings import Running

if TYPE_CHECKING:  # so that --help loads no NumPy
    from nlrm_cli.result import Fit

Stored = Annotated["Fit", Option(ARGUMENT, "A result of approximate or parts.", "RESULT")]


def _check_key(flag: str, key: Any) -> None:
    if not re.fullmatch(r"[^/]*[^/.][^/]*", str(key)):
        raise OptionError(f"{flag} must be a name with no slash in it")


@dataclass(frozen=True, eq=False)
class TransformOptions(Running, Weighting):
    result: Stored
    new: Annotated[Data, Option(ARGUMENT, "The new samples. Features are matched by label.", "NEW")]
    axis: Annotated[
        Axis | None,
        Option(
            INPUT, "What the new samples are. Default: as in the fit, or as the file says, or rows."
        ),
    ] = None
    _: KW_ONLY
    batch: Annotated[Batch | None, BATCH] = None
    intervals: Annotated[bool, switch(PYTHON_ONLY, "For parts: also give `amount_intervals`.")] = (
        False
    )


@dataclass(frozen=True, eq=False)
class ReconstructOptions(Options):
    result: Stored
    components: Annotated[
        int | None,
        Option(OUTPUT, "Use only the first so many, whose sum may go negative.", "J", at_least(1)),
    ] = None
    fill: Annotated[
        Data | None,
        Option(INPUT, "Keep this matrix's observed entries, and fill only its holes.", "INPUT"),
    ] = None
    _: KW_ONLY
    like: Annotated[
        Data | None,
        Option(
            INPUT,
            "Follow this one's labels and order. AnnData is copied, with the fit added.",
            "INPUT",
            in_python="X then has its type.",
        ),
    ] = None
    keep_zeros: Annotated[
        bool, switch(OUTPUT, "Where X is too faint to tell from zero, keep what --like holds.")
    ] = False
    axis: Annotated[
        Axis | None, Option(INPUT, "Which are the samples, where the result does not know.")
    ] = None

    key: Annotated[
        str,
        Option(
            OUTPUT,
            "In AnnData: the name in layers, varm and uns, after X_ in obsm, and before each "
            "part's column of obs.",
            "NAME",
            _check_key,
        ),
    ] = "nlrm"
    no_layer: Annotated[bool, switch(OUTPUT, "In AnnData: leave out the dense layer.")] = False
