"""What a caller may choose about the model."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Protocol

from nlrm_cli.errors import check_flag
from nlrm_cli.options.declaring import MODEL, Check, Option, Options, between, not_negative

LossName = Literal["frobenius", "kl", "l1"]
ScaleName = Literal["none", "rows", "columns", "poisson", "overdispersed"]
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
    normalize_to: Annotated[
        float | None, _model("First bring each sample to this total.", "N", between(0))
    ] = None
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

    @property
    def normalizes(self) -> bool:
        return bool(self.normalize) or self.normalize_to is not None
