"""Every option that two commands share, defined once."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import typer

from nlrm_cli.errors import OptionError
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.settings import MethodName, MissingRule, NegativeRule, Settings

INPUT, SOLVER, BASELINES, OUTPUT = "Input", "Solver", "Baselines", "Output"


def option(panel: str, help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


InputPath = Annotated[str, argument("INPUT", "A file, a folder, or - for standard input.")]
ResultPath = Annotated[str, argument("RESULT", "A folder or .h5 file from nlrm approximate.")]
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

    def options(self) -> ReadOptions:
        return ReadOptions(**asdict(self))


@dataclass(frozen=True)
class Entries:
    negative: Annotated[
        NegativeRule, option(INPUT, "Negative entries: refuse, read as zero, or fit as they are.")
    ] = Settings.negative
    missing: Annotated[
        MissingRule, option(INPUT, "Missing entries: refuse, fit around them, or read as zero.")
    ] = Settings.missing


@dataclass(frozen=True)
class Solving(Entries):
    method: Annotated[
        MethodName, option(SOLVER, "alternating is the paper's algorithm, and much slower.")
    ] = Settings.method
    tol: Annotated[
        float,
        option(
            SOLVER,
            "Stop once the negative part and the last change are this share of the residual.",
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
    threads: Annotated[int | None, option(SOLVER, "Default: all cores.", metavar="N")] = None
    memory: Annotated[
        str | None,
        option(
            SOLVER,
            "Read larger files in blocks. Such as 500M; default: 70% of what is free.",
            metavar="SIZE",
        ),
    ] = None
    checkpoint: Annotated[
        str | None, option(SOLVER, "Save progress here, and resume from it.", metavar="FILE")
    ] = None
    scheduler: Annotated[
        str | None, option(SOLVER, "Run on this Dask cluster; local starts one.", metavar="ADDRESS")
    ] = None

    def settings(self) -> Settings:
        return Settings(**asdict(self))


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


def parse_ranks(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(f"--rank must be whole numbers, such as 10,20,40, not {text!r}") from None
