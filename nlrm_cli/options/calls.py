"""What each public function takes. The command of the same name takes the same."""

import re
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

from nlrm_cli.errors import OptionError, check_choice, check_whole
from nlrm_cli.options.declaring import (
    ARGUMENT,
    BASELINES,
    INPUT,
    MODEL,
    OUTPUT,
    PYTHON_ONLY,
    SOLVER,
    Option,
    Options,
    at_least,
    between,
    switch,
)
from nlrm_cli.options.model import Axis, Data, Weighting
from nlrm_cli.options.settings import Fitting, Running, Settings

if TYPE_CHECKING:
    from nlrm_cli.result import Fit

Rank = int | Literal["auto"]
BASELINE_NAMES = ("a-mu", "hals", "a-hals", "pg", "a-pg")
_KINDS = (
    "In Python: an array, a sparse matrix, a DataFrame, an AnnData, an h5py dataset, a Dask array "
    "or a `Table` from `read_matrix`. It is never changed, and its labels are kept."
)
Input = Annotated[
    Data, Option(ARGUMENT, "A file, a folder, or - for standard input.", "INPUT", in_python=_KINDS)
]
Stored = Annotated["Fit", Option(ARGUMENT, "A result of approximate or parts.", "RESULT")]


Batch = str | Iterable[Any]
BATCH = Option(
    MODEL,
    "A column of the samples' annotations, or a file with a label for each. Each batch gets "
    "a part of its own.",
    "COLUMN",
    in_python="In Python: that column's title, or the labels themselves.",
)


def rank_option(help: str, least: int = 1) -> Option:
    def check(flag: str, rank: Any) -> None:
        if rank != "auto":
            check_whole(flag, rank, least)

    return Option(SOLVER, help, "R", check, ("--rank", "-r"), _parse_rank)


def _parse_rank(text: str) -> Rank:
    try:
        return "auto" if text == "auto" else int(text)
    except ValueError:
        raise OptionError(f"--rank must be a whole number or auto, not {text!r}") from None


def _check_key(flag: str, key: Any) -> None:
    if not re.fullmatch(r"[^/]*[^/.][^/]*", str(key)):
        raise OptionError(f"{flag} must be a name with no slash in it")


def _parse_ranks(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(f"--rank must be whole numbers, such as 10,20,40, not {text!r}") from None


@dataclass(frozen=True, eq=False)
class ApproximateOptions(Settings):
    a: Input
    rank: Annotated[
        Rank | None, rank_option("The rank, or auto to choose by cross-validation.")
    ] = None
    _: KW_ONLY
    target_residual: Annotated[
        float | None,
        Option(
            SOLVER,
            "In place of a rank: the least that has this relative residual.",
            "X",
            between(0, 1),
        ),
    ] = None


@dataclass(frozen=True, eq=False)
class SpectrumOptions(Fitting):
    a: Annotated[
        Data, Option(ARGUMENT, "A matrix, or a result, which is not solved again.", "INPUT")
    ]
    rank: Annotated[
        int | None,
        Option(
            SOLVER,
            "How many components to show. Default: up to 60, and fewer with holes.",
            "R",
            flags=("--rank", "-r"),
        ),
    ] = None
    _: KW_ONLY
    cross_validate: Annotated[
        bool, Option(SOLVER, "Also show the error on held-out entries, by rank.")
    ] = False


@dataclass(frozen=True, eq=False)
class CrossValidateOptions(Fitting):
    a: Input


Methods = Annotated[
    str | Iterable[str],
    Option(BASELINES, f"NMF methods, of {', '.join(BASELINE_NAMES)}; or all.", "NAME,..."),
]
Starts = Annotated[
    int, Option(BASELINES, "Random starts for each NMF method.", "N", at_least(1), report="run")
]
BaselineMaxIter = Annotated[
    int, Option(BASELINES, "The most steps for one NMF start.", "N", at_least(1), report="run")
]


@dataclass(frozen=True, eq=False)
class Contest(Options):
    """What to compare. NLRM and the SVD always take part."""

    a: Input
    ranks: Annotated[
        int | Iterable[int],
        Option(
            SOLVER, "Ranks, such as 10,20,40.", "R,...", flags=("--rank", "-r"), parse=_parse_ranks
        ),
    ]
    _: KW_ONLY
    methods: Methods = "all"
    starts: Starts = 10
    baseline_max_iter: BaselineMaxIter = 2000

    def __post_init__(self) -> None:
        ranks, methods = self.ranks, self.methods
        names = (
            [x.strip() for x in methods.lower().split(",")]
            if isinstance(methods, str)
            else list(methods)
        )
        vars(self).update(  # either may be an iterator, which can be read only once
            ranks=(ranks := list(ranks) if isinstance(ranks, Iterable) else [ranks]),
            methods=BASELINE_NAMES if "all" in names else names,
        )
        if not ranks:
            raise OptionError("--rank needs at least one rank")
        for rank in ranks:
            check_whole("--rank", rank, least=1)
        for method in self.methods:
            check_choice("--methods", method, ("nlrm", "svd", *BASELINE_NAMES))
        super().__post_init__()


@dataclass(frozen=True, eq=False)
class CompareOptions(Contest, Settings):
    pass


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
