"""What a fit knows of itself, beyond its factors: all that later work on its result needs.

A fit makes this first, and its report is written from it. stored_state.py reads it back.
"""

from dataclasses import asdict, dataclass
from typing import Any

from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.options.model import Axis, LossName, ScaleName
from nlrm_cli.options.parts import FractionsName, SelectName


@dataclass(frozen=True)
class FittedModel:
    """The model's options as they were used. The defaults are the plain squared error."""

    uncertainty: str | None = None  # the name of its file, or "matrix"
    weights: str | None = None
    loss: LossName = "frobenius"
    scale: ScaleName = "none"
    normalize: bool = False
    normalize_to: float | None = None
    log1p: bool = False
    axis: Axis | None = None
    shrink: float = 0.0

    @property
    def is_weighted(self) -> bool:
        return bool(self.uncertainty or self.weights)

    @property
    def changes_units(self) -> bool:
        return self.normalize or self.log1p

    def as_report(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True, eq=False)
class FittedParts:
    """The parts are the known ones, then the learned ones, and then the batches' own."""

    known: tuple[int, ...]  # the places of the known parts in their catalogue
    learned: int
    batches: tuple[str, ...]  # the names of those that have a part
    batch_column: str | None  # the annotation or the file that gave the batches
    select: SelectName | None
    fractions: FractionsName
    has_free_entries: bool  # whether any entry of a profile was searched for
    prevalence: Array | None = None  # of each part, under pooled selection
    fitted_features: Array | None = None  # those that had a say in the amounts, if not all
    given_sizes: Array | None = None  # of the known profiles in their file, for the fractions

    @property
    def shared(self) -> int:
        """How many parts any sample may use."""
        return len(self.known) + self.learned

    def roles(self) -> list[tuple[int | None, str | None]]:
        """Return each part's place in the catalogue and its batch, or None for either."""
        return [
            *((place, None) for place in self.known),
            *[(None, None)] * self.learned,
            *((None, batch) for batch in self.batches),
        ]

    def as_arrays(self) -> dict[str, Array]:
        arrays = {name: getattr(self, name) for name in PARTS_ARRAYS}
        return {name: array for name, array in arrays.items() if array is not None}


PARTS_ARRAYS = ("fitted_features", "prevalence", "given_sizes")


@dataclass(frozen=True, eq=False)
class FittedState:
    model: FittedModel
    samples: Axis | None  # which way they lay, by the model or else by the input's format
    scales: FactorPair | None = None  # by which --scale divided the rows and the columns
    parts: FittedParts | None = None
