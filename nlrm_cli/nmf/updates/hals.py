"""For the plain squared error, each row of U minimises uᵀ(VᵀV)u / 2 - (AV)_i · u."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair, Precision, even_slices
from nlrm_cli.kernels.blocks import Partial
from nlrm_cli.nmf.constraints.nonnegative import Nonnegative
from nlrm_cli.nmf.rules import PLAIN, BothRules, Majorant
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.products import times, transposed_times
from nlrm_cli.storage.threads import run_jobs

# With fewer multiplications in a pass, a second thread costs more than it saves.
_WORK_WORTH_A_THREAD = 1_000_000
# Passes over the coordinates for each product with A. Fewer waste the product, and more solve a
# subproblem that is about to change.
PASSES = 3


class Hals:
    """On A itself, or on a matrix of low rank that stands in for it and costs no pass."""

    floor, settling = 0.0, False

    def __init__(
        self,
        a: Matrix | FactorPair,
        precision: Precision,
        rules: BothRules = PLAIN,
        threads: int = 1,
    ):
        self.precision, self.rules = precision, rules
        if isinstance(a, Matrix):
            self.a: Matrix | FactorPair = a
            self.at_zero, self.threads = a.norm**2 / 2, a.threads
        else:
            self.a = a[0].astype(precision), a[1].astype(precision)
            self.at_zero = float(np.vdot(a[0].T @ a[0], a[1].T @ a[1])) / 2
            self.threads = threads

    def rows(self, u: Array, v: Array) -> Array:
        return self._improved(u, v, 0)[0]

    def columns(self, u: Array, v: Array) -> tuple[Array, Array, float]:
        v, change = self._improved(v, u, 1)
        return v, v, max(self.at_zero + change / 2, 0)

    def _improved(self, factor: Array, other: Array, side: int) -> tuple[Array, float]:
        """For the columns, also ‖WH‖² - 2 <A, WH>."""
        a, gram, turn = self.a, other.T @ other, None
        constraint, penalty = self.rules[side].constraint, self.rules[side].majorant(factor)
        if isinstance(a, Matrix):
            products = (transposed_times if side else times)(a, other, self.precision)
        else:
            products, turn = a[side], a[1 - side].T @ other

        def improve(rows: slice) -> Partial:
            cross = products[rows] if turn is None else products[rows] @ turn
            new = improved(
                factor[rows], cross, gram, constraint[rows], penalty and penalty.of_rows(rows)
            )
            change = (new * (new @ gram - 2 * cross)).sum(dtype=float) if side else 0.0
            return Partial((new,), (change,))

        shares = min(self.threads, factor.size * max(len(gram), 10) // _WORK_WORTH_A_THREAD + 1)
        found = run_jobs(improve, even_slices(len(factor), -(-len(factor) // shares)), shares)
        return found.stacked[0], float(found.totals[0])


def improved(
    factor: Array, cross: Array, gram: Array, constraint: Nonnegative, penalty: Majorant | None
) -> Array:
    if penalty:
        cross, gram = cross + factor @ penalty.hessian - penalty.gradients, gram + penalty.hessian
    return constraint.descend(factor, cross, gram, PASSES)
