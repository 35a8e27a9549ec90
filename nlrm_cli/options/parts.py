"""What `parts` takes."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from nlrm_cli.options.calls import Input, Rank, rank_option
from nlrm_cli.options.declaring import MODEL, SOLVER, Option, at_least, switch
from nlrm_cli.options.settings import Settings


@dataclass(frozen=True, eq=False)
class PartsCall(Settings):
    a: Input
    rank: Annotated[Rank, rank_option("How many parts, or auto to choose by cross-validation.")]
    _: KW_ONLY
    min_volume: Annotated[
        bool, switch(MODEL, "Give up a little fit for the most compact parts.", report="run")
    ] = False
    starts: Annotated[
        int | None,
        Option(
            SOLVER,
            "How many starting points to try. Default: 5 to 40, by their cost.",
            "N",
            at_least(1),
        ),
    ] = None
    refits: Annotated[
        int,
        Option(
            SOLVER,
            "Refits on resampled samples, which measure stability; 0 skips them.",
            "N",
            at_least(0),
        ),
    ] = 20
