"""What a step on the data is given, and gives back."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.model import Model
from nlrm_cli.storage.cleaning import Change, Cleaning
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.survey import Survey, survey


@dataclass(frozen=True, eq=False)
class Staged:
    """The data after some steps."""

    stored: Matrix
    cleaning: Cleaning
    survey: Survey
    model: Model  # with the values that the steps chose
    # What the steps keep in a result. An earlier fit's arrays are used and not found again.
    learned: dict[str, Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # for the user
    exponent: int = 0  # the power of two by which the user's entries exceed these

    def cleaned(self, **changes: Any) -> "Staged":
        cleaning = replace(self.cleaning, **changes)
        return replace(self, cleaning=cleaning, survey=survey(self.stored.cleaned(cleaning)))

    def then(self, change: Change) -> "Staged":
        return self.cleaned(changes=(*self.cleaning.changes, change))

    @property
    def sample_side(self) -> int:
        return int((self.model.axis == "columns") != self.stored.flipped)


class DataStep(Protocol):
    def wanted(self, data: Staged) -> bool: ...

    def apply(self, data: Staged) -> Staged: ...
