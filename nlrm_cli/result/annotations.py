"""What a fit adds to AnnData, beside its layer."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from nlrm_cli.kernels.arrays import Array


class Annotations(NamedTuple):
    key: str
    coordinates: Array  # of the cells
    loadings: Array  # of the features
    notes: dict[str, Any]  # what made them
    fractions: Mapping[str, Array] = {}  # by their titles in `obs`
    scores: Array | None = None

    def elements(self) -> Iterator[tuple[str, str, Any]]:
        """Yield each element with its group and its name there."""
        yield "obsm", f"X_{self.key}", self.coordinates
        yield "varm", self.key, self.loadings
        yield "uns", self.key, self.notes
        for title, values in self.fractions.items():
            yield "obs", title, values.astype("f4")
        if self.scores is not None:
            yield "varm", f"{self.key}_scores", self.scores.astype("f4")
