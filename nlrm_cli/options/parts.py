"""What `parts` takes."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal

from nlrm_cli.options.calls import BATCH, Batch, Rank, rank_option
from nlrm_cli.options.declaring import ARGUMENT, MODEL, OUTPUT, SOLVER, Option, at_least, switch
from nlrm_cli.options.model import Data
from nlrm_cli.options.settings import Settings

SelectName = Literal["each", "pooled", "common"]
FractionsName = Literal["sum", "length", "given"]
# Under this cosine, a fit explains a sample badly, and a match does not name a part.
WELL_MATCHED = 0.9
_AS_A_MATRIX = "In Python: a matrix, or a `Factorization`."


def usual_fractions(form: Mapping[str, Any] | None) -> FractionsName:
    """Return the default of --fractions for an input of this form."""
    return "length" if form and form["kind"] == "cube" else "sum"


@dataclass(frozen=True, eq=False)
class PartsOptions(Settings):
    a: Annotated[
        Data,
        Option(
            ARGUMENT,
            "A file, a folder, or - for standard input. Several are joined, each as a batch.",
            "INPUT...",
            repeats=True,
            in_python="In Python: a matrix, as for `approximate`, or a list of them.",
        ),
    ]
    rank: Annotated[
        Rank | None,
        rank_option("How many parts to learn, or auto. With --known it is 0 by default.", 0),
    ] = None
    _: KW_ONLY
    known: Annotated[
        Data | None,
        Option(
            MODEL,
            "Profiles to hold as given: a table, a library or a result. Empty cells are fitted.",
            "FILE",
            report="run",
            in_python=_AS_A_MATRIX,
        ),
    ] = None
    select: Annotated[
        SelectName | None,
        Option(
            MODEL,
            "Keep only the parts that each sample needs; pooled favours those that many have; "
            "common keeps one subset for all.",
            report="run",
        ),
    ] = None
    name_by: Annotated[
        Data | None,
        Option(
            MODEL,
            "Name learned parts after their matches in this catalogue.",
            "FILE",
            report="run",
            in_python=_AS_A_MATRIX,
        ),
    ] = None
    min_volume: Annotated[
        bool, switch(MODEL, "Give up a little fit for the most compact parts.", report="run")
    ] = False
    purest: Annotated[
        bool,
        switch(
            MODEL,
            "Take each profile from the samples that it dominates. Only for data with pure "
            "samples.",
            report="run",
        ),
    ] = False
    intervals: Annotated[
        bool,
        switch(
            MODEL, "Give 95% intervals on the profiles, the amounts and the shares.", report="run"
        ),
    ] = False
    batch: Annotated[Batch | None, BATCH] = None
    variable_features: Annotated[
        int | None,
        Option(
            MODEL,
            "Find the parts on the most variable features, then extend them to all.",
            "N",
            at_least(1),
            report="run",
        ),
    ] = None
    fractions: Annotated[
        FractionsName | None,
        Option(
            OUTPUT,
            "Compare parts at equal sum, at equal length, or at their size in --known. Default: "
            "length for a cube, else sum.",
        ),
    ] = None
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

    @property
    def forces_nlrm(self) -> bool:
        return bool(self.checkpoint) or self.method == "alternating"
