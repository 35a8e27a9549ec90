"""The amounts of given profiles, as a fit and `transform` both find them."""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.amounts import amounts
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.solver.mixing.guided import Guide
from nlrm_cli.solver.mixing.selection import Selection, select


class Settled(NamedTuple):
    amounts: Array
    inexact: int
    prevalence: Array | None = None


def final_amounts(
    objective: Objective, mixture: Mixture, side: int, guide: Guide | None, rule: Selection | None
) -> Settled:
    (start, profiles), prevalence = mixture, None
    allowed = guide.allowed(*start.shape) if guide and guide.batch_count else None
    if rule:
        optional = np.arange(start.shape[1]) < start.shape[1] - (guide.batch_count if guide else 0)
        every = np.broadcast_to(profiles.any(axis=0), start.shape)
        start, prevalence = select(
            objective, profiles, side, rule, every if allowed is None else every & allowed, optional
        )
        allowed = start > 0
    return Settled(*amounts(objective, profiles, side, start, allowed), prevalence)
