"""The five baselines. The accelerated ones follow Gillis and Glineur (2012)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from nlrm_cli.baselines import multiplicative, projected_gradient
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.coordinate_descent import hals
from nlrm_cli.kernels.factors import refilled

Steps = Callable[[Array, Array, Array], Iterator[Array]]
Update = Callable[[Array, Array, Array], Array]

# Lin allows 1000, which takes about four times as long to reach the same residual on CBCL. With
# far fewer, this rule would be A-PG.
_PG_INNER_STEPS = 20
_PG_FIRST_TOLERANCE = 1e-3
_REFILL = 1e-16  # of the largest entry, as in the paper


def _hals_steps(h: Array, gram: Array, product: Array) -> Iterator[Array]:
    factor = h.T
    cross = np.ascontiguousarray(product.T)
    while True:
        factor = refilled(hals(factor, cross, gram), _REFILL)
        yield factor.T


@dataclass(frozen=True)
class Repeated:
    """Repeat a cheap step up to 1 + alpha * cost times, until it moves delta of the first."""

    steps: Steps
    alpha: float
    delta: float
    scale_start: bool = False

    def updater(self, cost: float, first_gradient: float) -> Update:
        def update(h: Array, gram: Array, product: Array) -> Array:
            first_move = None
            most = int(1 + self.alpha * cost)
            for moved in islice(self.steps(h, gram, product), most):
                move = np.linalg.norm(moved - h) if self.delta and most > 1 else 1.0
                h = moved
                first_move = move if first_move is None else first_move
                if move <= self.delta * first_move:
                    break
            return h

        return update


@dataclass(frozen=True)
class SolvedInTurn:
    """Solve for each factor to a tolerance, which tightens whenever it is met at once."""

    scale_start: bool = False

    def updater(self, cost: float, first_gradient: float) -> Update:
        enough = _PG_FIRST_TOLERANCE * first_gradient

        def update(h: Array, gram: Array, product: Array) -> Array:
            nonlocal enough
            moved = h
            for step in islice(projected_gradient.steps(h, gram, product, enough), _PG_INNER_STEPS):
                moved = step
            if moved is h:
                enough /= 10
            return moved

        return update


RULES: dict[str, Repeated | SolvedInTurn] = {
    "a-mu": Repeated(multiplicative.steps, alpha=2, delta=0.1),
    "hals": Repeated(_hals_steps, alpha=0, delta=0, scale_start=True),
    "a-hals": Repeated(_hals_steps, alpha=0.5, delta=0.1, scale_start=True),
    "pg": SolvedInTurn(),
    "a-pg": Repeated(projected_gradient.steps, alpha=0.5, delta=0),
}
