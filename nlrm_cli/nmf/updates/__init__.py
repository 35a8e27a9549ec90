"""Ways to improve one factor of an NMF, under its rules, while the other stays."""

from typing import NamedTuple, Protocol

from nlrm_cli.kernels.arrays import Array, Precision
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import FactorRules


class ProfileStep(NamedTuple):
    """An update of the profiles also measures the loss: before or after it, as is cheaper."""

    profiles: Array
    measured: Factors
    loss: float  # of `measured`


class Updates(Protocol):
    precision: Precision
    rules: tuple[FactorRules, FactorRules]
    floor: float  # the share of its size that a coordinate must keep in one step
    loss_at_zero: float  # about the loss of no fit at all

    @property
    def is_smoothing(self) -> bool:
        """Whether the loss is still smoothed more than it will be, so that no fit is final."""

    def update_amounts(self, factors: Factors) -> Array: ...

    def update_profiles(self, factors: Factors) -> ProfileStep: ...
