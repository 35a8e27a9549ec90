"""The options that only the command line has."""

from dataclasses import dataclass
from typing import Annotated, Literal

from nlrm_cli.options.declaring import INPUT, MODEL, OUTPUT, Option, Options
from nlrm_cli.options.model import Axis
from nlrm_cli.options.reading import image_size_option, parse_image_size

FormatName = Annotated[
    Literal["npy", "csv", "h5"] | None,
    Option(
        OUTPUT, "Default: by the output's ending, or else csv for a table and npy for the rest."
    ),
]
Html = Annotated[bool, Option(OUTPUT, "Add report.html, a self-contained page.")]
Json = Annotated[bool, Option(OUTPUT, "Print the report as JSON in place of the summary.")]
WeightsDataset = Annotated[
    str | None,
    Option(MODEL, "Which matrix or sheet of the file of weights or uncertainties.", "NAME"),
]


@dataclass(frozen=True)
class Imaging(Options):
    image_shape: Annotated[
        str | None,
        image_size_option("For a matrix: the size of its images or its scene, such as 19x19."),
    ] = None
    pixel_order: Annotated[
        Axis | None,
        Option(
            INPUT, "For a matrix: how an image is laid out. Default: columns for MATLAB, else rows."
        ),
    ] = None

    def size(self) -> tuple[int, int] | None:
        return parse_image_size("--image-shape", self.image_shape) if self.image_shape else None


@dataclass(frozen=True)
class Writing(Options):
    output: Annotated[
        str | None, Option(OUTPUT, "Where to write; see above.", "PATH", flags=("--output", "-o"))
    ] = None
    force: Annotated[bool, Option(OUTPUT, "Replace files that nlrm did not write.")] = False
    json: Json = False
    quiet: Annotated[bool, Option(OUTPUT, "Print nothing on success.", flags=("--quiet", "-q"))] = (
        False
    )

    def __post_init__(self) -> None:
        if self.output == "/dev/stdout":
            object.__setattr__(self, "output", "-")
