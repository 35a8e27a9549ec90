"""One step along the tangent space of the rank-r matrices, with momentum."""

from typing import NamedTuple

import numpy as np

from nlrm_cli.arrays import Array, row_lengths
from nlrm_cli.matrix.sweep import Sweep
from nlrm_cli.solver.factors import inverse

# In units of 1 / curvature. With momentum near 1, steps past 4/3 diverge.
STEP = 1.3
# The tangent space stops describing the manifold when a component turns further than this.
_LARGEST_TURN = 0.5
# V's columns start at length 1. Far from it, U and V could drift out of float32's range.
_LARGEST_DRIFT = 1e3


class Motion(NamedTuple):
    """The factors now, and one step ago."""

    u: Array
    v: Array
    u_before: Array
    v_before: Array

    @classmethod
    def at_rest(cls, u: Array, v: Array) -> "Motion":
        return cls(u, v, u, v)

    def ahead(self, momentum: float) -> tuple[Array, Array]:
        return _beyond(self.u, self.u_before, momentum), _beyond(self.v, self.v_before, momentum)

    def moved(
        self, u: Array, v: Array, found: Sweep, penalty: float, step: float = STEP
    ) -> "Motion":
        """After a step from the point `ahead`, where `found` was swept."""
        length, inverse_v = step / (1 + penalty), inverse(found.gram_v)
        # U's move already covers the part of the pull that lies along V.
        across = found.gtu - v @ (inverse_v @ (v.T @ found.gtu))
        damping = 0.0
        while True:
            dv = across @ (length * inverse(found.gram_u + damping * inverse_v))
            if not (row_lengths(dv.T) * np.sqrt(np.diag(inverse_v))).max() > _LARGEST_TURN:
                break
            damping = 4 * damping or 1 / np.vdot(inverse(found.gram_u), inverse_v)
        new_u = found.gv @ inverse_v.astype(u.dtype)
        new_u -= u
        new_u *= length
        new_u += u
        moved = Motion.at_rest(new_u, v + dv) if damping else Motion(new_u, v + dv, self.u, self.v)
        return moved._rebalanced(np.sqrt(np.diag(found.gram_v)))

    def _rebalanced(self, lengths: Array) -> "Motion":
        if lengths.max() < _LARGEST_DRIFT and lengths.min() > 1 / _LARGEST_DRIFT:
            return self
        lengths = np.where(lengths > 0, lengths, 1)
        scales = lengths.astype(self.u.dtype), 1 / lengths
        return Motion(*(factor * scale for factor, scale in zip(self, 2 * scales, strict=True)))


def _beyond(now: Array, before: Array, momentum: float) -> Array:
    ahead: Array = now - before
    ahead *= momentum
    ahead += now
    return ahead
