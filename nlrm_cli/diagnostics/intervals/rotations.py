"""Walks to the edge of the set of parts that fit equally well.

The data pins down the product W Hᵀ, but W T⁻ᵀ and H T give the same product for any T. Each T that
leaves no entry of either clearly negative is as good as the fit's own. A step T ← T (I + E) is a
linear program in the entries of E: profile k gains E[l, k] of profile l, and the amounts of part l
lose as much of those of part k.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from nlrm_cli.diagnostics.intervals.noise import Estimated
from nlrm_cli.kernels.arrays import Array

# Each part is pushed up and down as a whole, and then in a few random features. With fewer walks,
# or fewer steps in each, the intervals stop short of the edge.
_WALKS_FOR_A_PART = 8
_STEPS = 8
_FIRST_REACH = 0.25  # of a step, in entries of E
_ARRIVED = 0.005
_NEAREST_FOR_A_PART = 4  # entries that a program watches in each column, for each part


@dataclass(frozen=True, eq=False)
class Rotations:
    amounts: Estimated
    profiles: Estimated
    start: Array
    fixed: Array  # the profiles that are known
    zeros: Array  # the entries of the others that are known to be zero

    def visited(self, usual: Array, seed: int) -> Iterator[Array]:
        """`usual` is the size of each feature."""
        yield self.start
        random = np.random.default_rng(seed)
        allowed = self._allowed()
        rank = len(self.start)
        for walk in range(_WALKS_FOR_A_PART * rank * (rank > 1)):
            part = walk % rank
            lap = walk // rank
            if lap < 2 or not self.fixed[part]:
                features = random.dirichlet(np.full(len(usual), 0.1)) if lap > 1 else 1
                yield from self._walk(part, (-1) ** lap * features / usual, allowed)

    def at(self, rotation: Array) -> tuple[Estimated, Estimated]:
        return self.amounts.mixed(np.linalg.inv(rotation).T), self.profiles.mixed(rotation)

    def _columns(self, rotation: Array) -> list[Estimated]:
        """All that must not be clearly negative. A known zero must not be clearly positive
        either."""
        held, profiles = self.at(rotation)
        known = self.zeros.any(axis=1)
        return [held, profiles, Estimated(-profiles.values[known], profiles.covariances[known])]

    def _allowed(self) -> list[Array]:
        """How many errors below zero each entry may go. Of so many true zeros, the lowest lies
        about that far down. An entry that is lower already, where the model does not fit, may
        stay."""
        sides = self._columns(self.start)
        found = [
            np.maximum(-NormalDist().inv_cdf(0.5 / max(len(x.values), 20)), -x.values / x.errors)
            for x in sides
        ]
        found[1][:, self.fixed] = np.inf
        found[2][~self.zeros[self.zeros.any(axis=1)]] = np.inf
        return found

    def _walk(self, part: int, push: Array, allowed: list[Array]) -> Iterator[Array]:
        rotation = self.start
        reach = _FIRST_REACH
        sides = self._columns(self.start)
        for _ in range(_STEPS):
            means = sides[0].values.mean(axis=0)
            pushed = push @ sides[1].values
            gain = np.zeros_like(rotation)
            gain[:, part] += means[part] * pushed
            gain[part] -= means * pushed[part]
            step = self._step(sides, allowed, gain, reach)
            trial = rotation + rotation @ step
            there = self._columns(trial) if np.linalg.cond(trial) < 1e8 else []
            if not there or any(
                (x.values / x.errors + most < -1).any()
                for x, most in zip(there, allowed, strict=True)
            ):
                reach /= 2
                continue
            rotation = trial
            sides = there
            yield rotation
            if np.abs(step).max() < _ARRIVED:
                return

    def _step(
        self, sides: list[Estimated], allowed: list[Array], gain: Array, reach: float
    ) -> Array:
        from scipy import sparse
        from scipy.optimize import Bounds, LinearConstraint, milp

        rank = len(gain)
        places = np.arange(rank**2).reshape(rank, rank)
        rows = []
        limits = []
        columns = []
        for side, (x, most) in enumerate(zip(sides, allowed, strict=True)):
            errors = x.errors
            for k in range(rank):
                if not len(own := np.flatnonzero(np.isfinite(most[:, k]))):
                    continue
                error = errors[own, k, None]
                margin = most[own, k, None]
                # Mixing moves an entry, and its standard error too.
                change = (x.values[own] + margin * x.covariances[own, k] / error) / error
                change[:, k], slack = (
                    0,
                    np.maximum(x.values[own, k] / error[:, 0] + margin[:, 0], 0),
                )
                sizes = np.abs(change).sum(axis=1) + 1e-300
                near = np.argsort(slack / sizes)[: _NEAREST_FOR_A_PART * rank]
                rows.append((-1 if side else 1) * change[near] / sizes[near, None])
                limits.append(np.minimum(slack[near] / sizes[near], 1))
                columns.append(np.tile(places[:, k] if side else places[k], len(near)))
        values = np.vstack(rows)
        walls = sparse.csr_array(
            (values.ravel(), np.concatenate(columns), rank * np.arange(len(values) + 1)),
            (len(values), rank**2),
        )
        reaches = (reach * ~np.eye(rank, dtype=bool) * ~self.fixed).ravel()
        found = milp(
            -gain.ravel() / (np.abs(gain).max() or 1),
            constraints=LinearConstraint(walls, ub=np.concatenate(limits)),
            bounds=Bounds(-reaches, reaches),
            options={"presolve": False},
        )
        return np.zeros_like(gain) if found.x is None else np.asarray(found.x.reshape(rank, rank))
