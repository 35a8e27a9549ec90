"""The lines on which guided parts are found, and the way back to all the lines."""

from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.objective import Objective
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.amounts import amounts
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.solver.mixing.guided import Guide


@dataclass(frozen=True, eq=False)
class Scope:
    """Of a problem whose stored rows are its samples. Empty samples stay out, and so do the
    features that are not variable, that a catalogue lacks, or that can tell nothing."""

    problem: Problem
    objective: Objective
    rows: Array
    columns: Array
    guide: Guide  # on all the lines, in the units of the problem's objective

    @classmethod
    def of(cls, problem: Problem, guide: Guide, features: Array | None, learns: bool) -> "Scope":
        """`guide` is in the user's units. `learns` says whether any profile is wholly free."""
        lines, (m, n) = problem.as_fitted, problem.matrix.shape
        scaling = problem.objective.a.cleaning.scaling.columns
        multipliers = np.ones((n, 1)) if scaling is None else scaling[:, None]
        guide = replace(
            guide,
            known=guide.known * multipliers,
            own=None if guide.own is None else guide.own * multipliers,
        )
        given, counted = np.nan_to_num(guide.held(0)), lines.columns.nonzeros > 0
        reached = given.any(axis=1) | (counted & (learns | np.isnan(guide.held(0)).any(axis=1)))
        kept = (
            reached
            & (lines.columns.holes < m)
            & (features is None or np.isin(np.arange(n), features))
        )
        rows, columns = np.flatnonzero(lines.rows.nonzeros), np.flatnonzero(kept)
        usual = problem.objective.expected[1] * counted
        means = usual / (usual.sum() or 1) + ~counted * (
            given / np.maximum(given.sum(axis=0), 1e-300)
        ).sum(axis=1) / max(given.shape[1], 1)
        objective = (
            problem.objective.narrowed(rows, columns, means[columns])
            if len(rows) and len(columns)
            else None
        )
        if objective and not objective.a.line_squares[0].all() and objective.a.norm:
            rows = rows[objective.a.line_squares[0] > 0]
            objective = problem.objective.narrowed(rows, columns, means[columns])
        if not (objective and objective.a.norm):
            raise NothingInScopeError(
                f"{problem.table.name}: it is empty on every feature that the known parts "
                "have; check that the two files belong together"
            )
        return cls(problem, objective, rows, columns, guide)

    @property
    def inner_guide(self) -> Guide:
        own = self.guide.own
        return replace(
            self.guide.of_rows(self.rows),
            known=self.guide.known[self.columns],
            own=None if own is None else own[self.columns],
        )

    def widened(self, mixture: Mixture) -> tuple[Mixture, int]:
        """On all the lines, with free entries outside the scope fitted to the amounts as they are.
        Also says for how many features that is not exact."""
        (m, _), rank, inexact = self.problem.matrix.shape, mixture.profiles.shape[1], 0
        profiles = self.guide.held(rank - self.guide.held(0).shape[1])
        profiles[self.columns] = mixture.profiles
        rest = np.flatnonzero(
            np.isnan(profiles).any(axis=1) & (self.problem.as_fitted.columns.nonzeros > 0)
        )
        if len(rest):
            outside, given = self.problem.objective.narrowed(self.rows, rest), profiles[rest]
            profiles[rest], inexact = amounts(
                outside, mixture.amounts, 1, np.nan_to_num(given), np.isnan(given)
            )
        held = mixture.amounts
        if len(self.rows) < m:
            held = np.zeros((m, rank))
            held[self.rows] = mixture.amounts
        return Mixture(held, np.nan_to_num(profiles)), inexact


class NothingInScopeError(InputError):
    pass
