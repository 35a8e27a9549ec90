"""What a caller may choose about the model, checked once."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Literal, get_args

from nlrm_cli.errors import OptionError, check_between, check_choice, check_flag

LossName = Literal["frobenius", "kl", "l1"]
ScaleName = Literal["none", "rows", "columns", "poisson"]
Axis = Literal["rows", "columns"]

# A Q under this many times its expected value says that the fit is as close as the noise allows.
NEAR_EXPECTED_Q = 1.5


@dataclass(frozen=True, eq=False)
class Model:
    loss: LossName = "frobenius"
    uncertainty: Any = None
    weights: Any = None
    scale: ScaleName = "none"
    normalize: bool = False
    normalize_to: float | None = None
    log1p: bool = False
    axis: Axis | None = None
    shrink: float | None = None  # None: chosen on held-out entries, where there are holes

    def __post_init__(self) -> None:
        check_choice("--loss", self.loss, get_args(LossName))
        check_choice("--scale", self.scale, get_args(ScaleName))
        check_flag("--normalize", self.normalize)
        check_flag("--log1p", self.log1p)
        if self.axis is not None:
            check_choice("--axis", self.axis, get_args(Axis))
        if self.normalize_to is not None:
            check_between("--normalize-to", self.normalize_to, 0, math.inf)
        if self.shrink is not None and not (
            isinstance(self.shrink, numbers.Real) and 0 <= self.shrink < math.inf
        ):
            raise OptionError(f"--shrink must be a number, 0 or more, not {self.shrink!r}")
        uncertain, scaled = self.uncertainty is not None, self.scale != "none"
        _refuse(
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
        )

    def check_entries_rule(self, negative: str) -> None:
        kept, way_out = negative == "keep", "use --negative clip in place of --negative keep"
        _refuse(
            (kept and self.loss == "kl", f"--loss kl has no value for negative data; {way_out}"),
            (kept and self.log1p, f"--log1p is for data that is not negative; {way_out}"),
            (kept and self.scale == "poisson", f"--scale poisson is for counts; {way_out}"),
        )

    @property
    def normalizes(self) -> bool:
        return bool(self.normalize) or self.normalize_to is not None

    @property
    def weighted(self) -> bool:
        return self.uncertainty is not None or self.weights is not None


def _refuse(*rules: tuple[bool, str]) -> None:
    for broken, message in rules:
        if broken:
            raise OptionError(message)
