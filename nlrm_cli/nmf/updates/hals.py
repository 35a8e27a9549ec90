"""Hierarchical alternating least squares, for the squared error with no weights or holes.

Each row w of W minimises wᵀ(HᵀH)w / 2 - (A H)_i · w by coordinate descent, and H likewise. Source:
Gillis and Glineur, "Accelerated multiplicative updates and hierarchical ALS algorithms for
nonnegative matrix factorization", Neural Computation, 2012.
"""

from collections.abc import Callable
from dataclasses import replace

from nlrm_cli.kernels.arrays import Array, Precision, even_slices
from nlrm_cli.kernels.blocks import Partial
from nlrm_cli.nmf.factors import AMOUNTS, PROFILES, Factors
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.nmf.quadratics import LeastSquares
from nlrm_cli.nmf.updates import ProfileStep
from nlrm_cli.storage.threads import run_jobs

# With fewer multiplications in a pass, a second thread costs more than it saves.
_WORK_WORTH_A_THREAD = 1_000_000


class Hals:
    floor = 0.0
    is_smoothing = False

    def __init__(self, model: NmfModel, precision: Precision) -> None:
        self.model = model
        self.precision = precision
        self.rules = model.rules
        self.loss_at_zero = model.objective.a.norm**2 / 2

    def update_amounts(self, factors: Factors) -> Array:
        amounts, _ = self._update(factors, AMOUNTS)
        return amounts

    def update_profiles(self, factors: Factors) -> ProfileStep:
        profiles, cost = self._update(factors, PROFILES)
        loss = max(self.loss_at_zero + cost, 0)
        return ProfileStep(profiles, Factors(factors.amounts, profiles), loss)

    def _update(self, factors: Factors, which: int) -> tuple[Array, float]:
        """Return the new factor, and for the profiles what they add to the loss at zero."""
        factor = factors[which]
        rules = self.rules[which]
        quadratic_of = self._quadratics(factors, which)
        penalty = rules.majorant(factor)

        def update(rows: slice) -> Partial:
            quadratic = quadratic_of(rows)
            penalised = quadratic.plus(penalty and penalty.of_rows(rows), factor[rows])
            new = rules.constraint[rows].improve(factor[rows], penalised)
            return Partial((new,), (quadratic.cost(new) if which == PROFILES else 0.0,))

        work = factor.size * max(factor.shape[1], 10)
        threads = min(self.model.objective.a.threads, work // _WORK_WORTH_A_THREAD + 1)
        shares = even_slices(len(factor), -(-len(factor) // threads))
        (updated,), (cost,) = run_jobs(update, shares, threads)
        return updated, cost

    def _quadratics(self, factors: Factors, which: int) -> Callable[[slice], LeastSquares]:
        """Return a function that gives the quadratic in any run of the factor's rows."""
        model = self.model
        a = model.objective.a
        layout = model.layout
        whole = layout.least_squares(a, model.sample_side, factors, which, self.precision)
        return lambda rows: whole[rows]


class StandInHals(Hals):
    """On the model's stand-in, for whitened factors. A step reads no data."""

    def __init__(self, model: NmfModel, precision: Precision) -> None:
        super().__init__(model, precision)
        assert model.stand_in
        u, s, v = model.stand_in
        self.stand_in = (u * s).astype(precision), v.astype(precision)
        self.loss_at_zero = float(s @ s) / 2
        penalty = model.profiles.penalty
        self.rules = model.amounts, replace(model.profiles, penalty=penalty and penalty.whitened())

    def _quadratics(self, factors: Factors, which: int) -> Callable[[slice], LeastSquares]:
        other = factors[1 - which]
        gram = other.T @ other
        overlaps = self.stand_in[1 - which].T @ other
        return lambda rows: LeastSquares(self.stand_in[which][rows] @ overlaps, gram)
