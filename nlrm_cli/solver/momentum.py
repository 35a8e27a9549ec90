"""One step along the tangent space of the rank-r matrices, with momentum.

For X = U Vᵀ and a direction G, the step is U ← U + G V (VᵀV)⁻¹ and V ← V + V⊥ GᵀU (UᵀU)⁻¹, where V⊥
projects off V's columns. Shrinking by τ then multiplies each singular value s by s / (s + τ), which
at rest takes τ off it, as in Hastie, Mazumder, Lee and Zadeh, "Matrix completion and low-rank SVD
via fast alternating least squares", JMLR, 2015.
"""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, row_lengths
from nlrm_cli.kernels.factors import eigh, extrapolated, inverse

# The tangent space stops describing the manifold when a component turns further than this.
_LARGEST_TURN = 0.5
# V's columns start at length 1. Far from it, U and V could drift out of float32's range.
_LARGEST_DRIFT = 1e3
# Shrinkage leaves a component this share of τ, from which it can grow again.
_DORMANT = 1e-4


class Momentum(NamedTuple):
    """The factors now, and one step ago."""

    u: Array
    v: Array
    u_before: Array
    v_before: Array

    @classmethod
    def at_rest(cls, u: Array, v: Array) -> "Momentum":
        return cls(u, v, u, v)

    def extrapolate(self, momentum: float) -> tuple[Array, Array]:
        u = extrapolated(self.u, self.u_before, momentum)
        v = extrapolated(self.v, self.v_before, momentum)
        return u, v

    def moved(self, u: Array, v: Array, gv: Array, gtu: Array, shrink: float) -> "Momentum":
        """Return the factors after a step from the extrapolated u and v, where G's products were
        taken.
        """
        gram_u = u.T @ u
        gram_v = v.T @ v
        inverse_v = inverse(gram_v)
        new_u = u + gv @ inverse_v
        if shrink:
            gram_u, shrinking = _shrunk(gram_u, gram_v, shrink)
            new_u = new_u @ shrinking
        across = gtu - v @ (inverse_v @ (v.T @ gtu))
        damping = 0.0
        while True:
            dv = across @ inverse(gram_u + damping * inverse_v)
            if not (row_lengths(dv.T) * np.sqrt(np.diag(inverse_v))).max(initial=0) > _LARGEST_TURN:
                break
            damping = 4 * damping or 1 / np.vdot(inverse(gram_u), inverse_v)
        moved = (
            Momentum.at_rest(new_u, v + dv) if damping else Momentum(new_u, v + dv, self.u, self.v)
        )
        return moved._rebalanced(np.sqrt(np.diag(gram_v)))

    def _rebalanced(self, lengths: Array) -> "Momentum":
        if ((lengths < _LARGEST_DRIFT) & (lengths > 1 / _LARGEST_DRIFT)).all():
            return self
        lengths = np.where(lengths > 0, lengths, 1)
        scales = 2 * (lengths, 1 / lengths)
        return Momentum(*(factor * scale for factor, scale in zip(self, scales, strict=True)))


def singular_values(gram_u: Array, gram_v: Array) -> tuple[Array, Array]:
    """Return those of U Vᵀ, and the B for which U B is its left singular vectors times them."""
    values, vectors = eigh(gram_v)
    root = vectors * np.sqrt(np.maximum(values, 1e-14 * values[0]))
    squares, rotation = eigh(root.T @ gram_u @ root)
    return np.sqrt(np.maximum(squares, 0)), root @ rotation


def _shrunk(gram_u: Array, gram_v: Array, shrink: float) -> tuple[Array, Array]:
    """Return UᵀU with s (s + τ) in place of s², and what multiplies U to shrink it."""
    s, basis = singular_values(gram_u, gram_v)
    back = np.linalg.inv(basis)
    s = np.maximum(s, 1e-8 * s[0])
    s = np.maximum(s, _DORMANT * shrink)
    kept = s / (s + shrink)
    return gram_u + back.T * (s * shrink) @ back, basis * kept @ back
