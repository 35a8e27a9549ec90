"""What each function that fits a matrix takes. The command of the same name takes the same."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal

from nlrm_cli.errors import OptionError, check_choice, check_whole
from nlrm_cli.options.declaring import (
    ARGUMENT,
    BASELINES,
    MODEL,
    SOLVER,
    Option,
    Options,
    at_least,
    between,
)
from nlrm_cli.options.model import Data
from nlrm_cli.options.settings import Fitting, Settings

Rank = int | Literal["auto"]
BASELINE_NAMES = ("a-mu", "hals", "a-hals", "pg", "a-pg")
_KINDS = (
    "In Python: an array, a sparse matrix, a DataFrame, an AnnData, an h5py dataset, a Dask array "
    "or a `Table` from `read_matrix`. It is never changed, and its labels are kept."
)
Input = Annotated[
    Data, Option(ARGUMENT, "A file, a folder, or - for standard input.", "INPUT", in_python=_KINDS)
]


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
        ranks = self.ranks
        methods = self.methods
        names = (
            [x.strip() for x in methods.lower().split(",")]
            if isinstance(methods, str)
            else list(methods)
        )
        ranks = list(ranks) if isinstance(ranks, Iterable) else [ranks]
        # Either may have been an iterator, which can be read only once.
        vars(self).update(ranks=ranks, methods=BASELINE_NAMES if "all" in names else names)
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
