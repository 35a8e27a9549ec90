"""A finished fit of parts, before it is put into the user's units and described."""

from dataclasses import dataclass

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.nmf.search import NmfFit


@dataclass(frozen=True, eq=False)
class PartsFit:
    """The learned parts run from the largest down, in all but `search`."""

    model: NmfModel  # of all the problem's lines, before any selection
    factors: Factors  # of that model
    known: list[int]  # the places of the known parts in their catalogue
    search: NmfFit  # which found the profiles, on the lines in scope
    refit_cosines: list[Array]  # of each part with its match, for each refit
    prevalence: Array | None
    inexact: int  # how many samples or features did not settle

    @property
    def learned(self) -> int:
        return self.model.rank - len(self.known) - self.model.layout.batch_count
