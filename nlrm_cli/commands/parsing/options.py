"""Every option that two commands share, defined once."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import typer

from nlrm_cli.errors import OptionError
from nlrm_cli.options.model import Axis, LossName, Model, ScaleName
from nlrm_cli.options.reading import ReadOptions, parse_image_size
from nlrm_cli.options.settings import MethodName, MissingRule, NegativeRule, Settings

INPUT, MODEL, SOLVER, BASELINES, OUTPUT = "Input", "Model", "Solver", "Baselines", "Output"


def option(panel: str, help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


InputPath = Annotated[str, argument("INPUT", "A file, a folder, or - for standard input.")]
ResultPath = Annotated[
    str, argument("RESULT", "A folder or .h5 file from nlrm approximate or parts.")
]
Ranks = Annotated[str, option(SOLVER, "Ranks, such as 10,20,40.", "--rank", "-r", metavar="R,...")]
Format = Annotated[
    Literal["npy", "csv", "h5"] | None,
    option(
        OUTPUT, "Default: by the output's ending, or else csv for a table and npy for the rest."
    ),
]
Html = Annotated[bool, option(OUTPUT, "Add report.html, a self-contained page.", "--html")]
Json = Annotated[
    bool, option(OUTPUT, "Print the report as JSON in place of the summary.", "--json")
]
Methods = Annotated[
    str,
    option(
        BASELINES, "NMF methods, of a-mu, hals, a-hals, pg and a-pg; or all.", metavar="NAME,..."
    ),
]
Starts = Annotated[int, option(BASELINES, "Random starts for each NMF method.", metavar="N")]
BaselineMaxIter = Annotated[
    int, option(BASELINES, "The most steps for one NMF start.", metavar="N")
]
Bound = Annotated[
    bool,
    option(SOLVER, "Whether to prove how near the best possible the fit is.", "--bound/--no-bound"),
]


@dataclass(frozen=True)
class Reading:
    dataset: Annotated[
        str | None,
        option(INPUT, "Which matrix, layer or sheet, such as layers/counts.", metavar="NAME"),
    ] = None
    transpose: Annotated[bool, option(INPUT, "Swap rows and columns.", "--transpose")] = False
    delimiter: Annotated[
        str | None,
        option(INPUT, "What separates cells: a character, tab or space.", metavar="CHAR"),
    ] = None
    header: Annotated[
        bool | None,
        option(INPUT, "Whether the first row names the columns.", "--header/--no-header"),
    ] = None
    row_labels: Annotated[
        bool | None,
        option(INPUT, "Whether the first column names the rows.", "--row-labels/--no-row-labels"),
    ] = None
    label_columns: Annotated[
        int | None, option(INPUT, "How many leading columns name the rows.", metavar="N")
    ] = None
    decimal: Annotated[
        str | None, option(INPUT, "The decimal mark: a point or a comma.", metavar="CHAR")
    ] = None
    missing_marks: Annotated[
        str | None, option(INPUT, "Cells that mean missing, such as n.d.,-999.", metavar="TEXT,...")
    ] = None
    encoding: Annotated[
        str | None, option(INPUT, "The text's encoding, such as cp1252.", metavar="NAME")
    ] = None
    skip_lines: Annotated[int, option(INPUT, "Lines to skip at the top.", metavar="N")] = 0
    resize: Annotated[
        str | None, option(INPUT, "Bring images to one size, such as 92x112.", metavar="WxH")
    ] = None
    follow_links: Annotated[
        bool, option(INPUT, "Let an HDF5 file take data from other files.", "--follow-links")
    ] = False
    drop_rows: Annotated[
        list[str] | None,
        option(
            INPUT,
            "Leave out these rows, by label or pattern, such as 'Total,ERCC-*'.",
            metavar="LABEL,...",
        ),
    ] = None
    drop_columns: Annotated[
        list[str] | None, option(INPUT, "Leave out these columns, likewise.", metavar="LABEL,...")
    ] = None
    pivot: Annotated[
        str | None,
        option(
            INPUT, "For a long table: the columns that give each entry.", metavar="ROW,COLUMN,VALUE"
        ),
    ] = None
    band_axis: Annotated[
        int | None,
        option(
            INPUT, "Which axis of a 3-D array holds the bands. Default: 2, the last.", metavar="N"
        ),
    ] = None
    feature_type: Annotated[
        str | None,
        option(
            INPUT,
            "Which features of a single-cell file, or all. Default: Gene Expression.",
            metavar="NAME",
        ),
    ] = None

    def options(self) -> ReadOptions:
        return ReadOptions(**asdict(self))


@dataclass(frozen=True)
class Imaging:
    image_shape: Annotated[
        str | None,
        option(
            INPUT,
            "For a matrix: the size of its images or its scene, such as 19x19.",
            metavar="WxH",
        ),
    ] = None
    pixel_order: Annotated[
        Axis | None,
        option(
            INPUT, "For a matrix: how an image is laid out. Default: columns for MATLAB, else rows."
        ),
    ] = None

    def __post_init__(self) -> None:
        self.size()

    def size(self) -> tuple[int, int] | None:
        return parse_image_size("--image-shape", self.image_shape) if self.image_shape else None


@dataclass(frozen=True)
class Weighting:
    uncertainty: Annotated[
        str | None, option(MODEL, "A standard deviation for each entry.", metavar="FILE")
    ] = None
    weights: Annotated[
        str | None, option(MODEL, "A weight for each entry; 0 makes a hole.", metavar="FILE")
    ] = None
    weights_dataset: Annotated[
        str | None, option(MODEL, "Which matrix or sheet of either file.", metavar="NAME")
    ] = None

    def __post_init__(self) -> None:
        if self.weights_dataset and not (self.uncertainty or self.weights):
            raise OptionError(
                "--weights-dataset picks from the file of --uncertainty or --weights; give one"
            )

    def files(self) -> dict[str, str]:
        given = {"uncertainty": self.uncertainty, "weights": self.weights}
        return {name: path for name, path in given.items() if path is not None}


@dataclass(frozen=True)
class Modelling(Weighting):
    loss: Annotated[
        LossName,
        option(
            MODEL, "Squared error; Kullback-Leibler, for counts; or absolute error, for outliers."
        ),
    ] = Model.loss
    scale: Annotated[
        ScaleName,
        option(MODEL, "Let small and large rows, or columns, count alike; poisson suits counts."),
    ] = Model.scale
    normalize: Annotated[
        bool, option(MODEL, "First bring each sample to the median total.", "--normalize")
    ] = False
    normalize_to: Annotated[
        float | None, option(MODEL, "The same, to this total.", metavar="N")
    ] = None
    log1p: Annotated[bool, option(MODEL, "Then take log(1 + a).", "--log1p")] = False
    axis: Annotated[
        Axis | None,
        option(MODEL, "Which are the samples. Single-cell files, images and cubes know."),
    ] = None
    shrink: Annotated[
        float | None,
        option(
            MODEL,
            "Take this off each singular value. Default: 0, "
            "or with holes the best on held-out entries.",
            metavar="X",
        ),
    ] = None


@dataclass(frozen=True)
class Entries:
    negative: Annotated[
        NegativeRule, option(INPUT, "Negative entries: refuse, read as zero, or fit as they are.")
    ] = Settings.negative
    missing: Annotated[
        MissingRule, option(INPUT, "Missing entries: refuse, fit around them, or read as zero.")
    ] = Settings.missing
    threads: Annotated[int | None, option(SOLVER, "Default: all cores.", metavar="N")] = None
    memory: Annotated[
        str | None,
        option(
            SOLVER,
            "Read larger files in blocks. Such as 500M; default: 70% of what is free.",
            metavar="SIZE",
        ),
    ] = None


@dataclass(frozen=True)
class Solving(Entries):
    method: Annotated[
        MethodName, option(SOLVER, "alternating is the paper's algorithm, and much slower.")
    ] = Settings.method
    tol: Annotated[
        float,
        option(
            SOLVER,
            "The share of the residual that is not worth more iterations.",
            metavar="X",
        ),
    ] = Settings.tol
    max_iter: Annotated[int, option(SOLVER, "The most iterations for one solve.", metavar="N")] = (
        Settings.max_iter
    )
    time_limit: Annotated[
        float | None,
        option(SOLVER, "Stop each solve's iterations after this long.", metavar="SECONDS"),
    ] = None
    seed: Annotated[int, option(SOLVER, "For every random choice.", metavar="N")] = Settings.seed
    checkpoint: Annotated[
        str | None, option(SOLVER, "Save progress here, and resume from it.", metavar="FILE")
    ] = None
    scheduler: Annotated[
        str | None, option(SOLVER, "Run on this Dask cluster; local starts one.", metavar="ADDRESS")
    ] = None

    def settings(self, modelling: Modelling, bound: bool = True) -> Settings:
        """The weights are still file names, so that usage is checked before any reading."""
        return Settings.of(asdict(self) | asdict(modelling) | {"bound": bound})


@dataclass(frozen=True)
class Writing:
    output: Annotated[
        str | None, option(OUTPUT, "Where to write; see above.", "--output", "-o", metavar="PATH")
    ] = None
    force: Annotated[bool, option(OUTPUT, "Replace files that nlrm did not write.", "--force")] = (
        False
    )
    json: Json = False
    quiet: Annotated[bool, option(OUTPUT, "Print nothing on success.", "--quiet", "-q")] = False

    def __post_init__(self) -> None:
        if self.output == "/dev/stdout":
            object.__setattr__(self, "output", "-")


def parse_rank(text: str) -> int | Literal["auto"]:
    try:
        return "auto" if text == "auto" else int(text)
    except ValueError:
        raise OptionError(f"--rank must be a whole number or auto, not {text!r}") from None


def parse_ranks(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(f"--rank must be whole numbers, such as 10,20,40, not {text!r}") from None
