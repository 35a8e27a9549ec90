"""How fast the penalty may grow.

Haste leaves the answer short of the best by a share of what nonnegativity costs, and that cost
goes with the square of the SVD's negative part. So a matrix whose SVD is barely negative can be
hurried, and a smaller tolerance asks for more patience.
"""

# The growth that meets the default tolerance on the hardest kind of matrix: sparse counts, where
# the SVD's negative part is about this share of its residual.
_CAREFUL_GROWTH = 0.15
_HARD_NEGATIVE_SHARE = 0.1
_DEFAULT_TOL = 1e-4
# Faster than this, the iterate cannot follow the penalty and the repair is left with the work.
_FASTEST_GROWTH = 0.5
_MOMENTUM = 0.9
# A run that gets this far has outrun its iterate, which needs full momentum to catch up.
_OUTRUN_PENALTY = 1e5
# Past this the data no longer counts, and float32 sums of the penalty's squares could overflow.
_LARGEST_PENALTY = 1e8


def growth_for(tol: float, negative: float, residual: float) -> float:
    share = negative / residual if residual > 0 else 1.0
    ease = _HARD_NEGATIVE_SHARE / min(max(share, 1e-6), _HARD_NEGATIVE_SHARE)
    growth = _CAREFUL_GROWTH * min(tol / _DEFAULT_TOL, 2) ** 0.35 * ease**0.5
    return 1 + min(growth, _FASTEST_GROWTH)


def grown(penalty: float, growth: float) -> float:
    return min(penalty * (growth or 1), _LARGEST_PENALTY)


def momentum_for(growth: float, penalty: float) -> float:
    """Fast growth with momentum near 1 stalls or diverges, so the one falls as the other rises."""
    if penalty > _OUTRUN_PENALTY:
        return _MOMENTUM
    return _MOMENTUM - max(growth - 1 - _CAREFUL_GROWTH, 0) / 3
