"""What a caller may choose about the model."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Protocol

from nlrm_cli.errors import check_flag
from nlrm_cli.options.declaring import MODEL, Check, Option, Options, between, not_negative

LossName = Literal["frobenius", "kl", "l1"]
ScaleName = Literal["none", "rows", "columns", "poisson", "overdispersed"]
FOR_COUNTS = ("poisson", "overdispersed")
Axis = Literal["rows", "columns"]
# A Q under this many times its expected value says that the fit is as close as the noise allows.
NEAR_EXPECTED_Q = 1.5


class _Shaped(Protocol):
    @property
    def shape(self) -> Any: ...


# Arrays, sparse matrices, DataFrames, AnnData, HDF5 datasets and tables all have a shape. On the
# command line it is a file's name, until that has been read.
Data = _Shaped | list[Any] | tuple[Any, ...]


def _model(help: str, metavar: str | None = None, check: Check | None = None) -> Option:
    return Option(MODEL, help, metavar, check, report="model")


@dataclass(frozen=True, eq=False, kw_only=True)
class Weighting(Options):
    uncertainty: Annotated[Data | None, _model("A standard deviation for each entry.", "FILE")] = (
        None
    )
    weights: Annotated[Data | None, _model("A weight for each entry; 0 makes a hole.", "FILE")] = (
        None
    )

    @property
    def weighted(self) -> bool:
        return self.uncertainty is not None or self.weights is not None


@dataclass(frozen=True, eq=False, kw_only=True)
class Model(Weighting):
    loss: Annotated[
        LossName,
        _model("Squared error; Kullback-Leibler, for counts; or absolute error, for outliers."),
    ] = "frobenius"
    scale: Annotated[
        ScaleName,
        _model(
            "Let small and large rows, or columns, count alike; poisson suits counts, and "
            "overdispersed suits cells."
        ),
    ] = "none"
    normalize: Annotated[
        bool, _model("First bring each sample to the median total.", check=check_flag)
    ] = False
    normalize_to: Annotated[float | None, _model("The same, to this total.", "N", between(0))] = (
        None
    )
    log1p: Annotated[bool, _model("Then take log(1 + a).", check=check_flag)] = False
    axis: Annotated[
        Axis | None, _model("Which are the samples. Single-cell files, images and cubes know.")
    ] = None
    shrink: Annotated[
        float | None,
        _model(
            "Take this off each singular value. Default: 0, or with holes the best on held-out "
            "entries.",
            "X",
            not_negative,
        ),
    ] = None

    def conflicts(self) -> list[tuple[object, str]]:
        uncertain, scaled = self.uncertainty is not None, self.scale != "none"
        return [
            (
                uncertain and self.weights is not None,
                "--uncertainty and --weights say the same thing in two ways; give one of them",
            ),
            (
                uncertain and self.loss != "frobenius",
                f"--uncertainty gives standard deviations for the squared error, which --loss "
                f"{self.loss} does not use; leave one out, or give --weights",
            ),
            (
                uncertain and (self.normalizes or self.log1p),
                "--uncertainty is in the data's own units, which --normalize and --log1p change; "
                "leave them out, or give --weights",
            ),
            (
                scaled and self.weighted,
                "--scale guesses at the weights that --uncertainty or --weights already gives; "
                "leave it out",
            ),
            (
                scaled and self.loss == "kl",
                "--loss kl already allows for the noise of counts, which --scale would distort; "
                "give one of them",
            ),
        ]

    @property
    def normalizes(self) -> bool:
        return bool(self.normalize) or self.normalize_to is not None
