"""Whether a run that was read from a checkpoint can be resumed.

Its arrays go on to the C core, which trusts their shapes and indices.
"""

import math

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.blocks import padded
from nlrm_cli.model.objective import Objective
from nlrm_cli.solver.method import State

_FLAG = (0, 1)
_COUNT = (0, 1e9)
_SIZE = (0, 1e100)
_ANY = (-1e100, math.inf)
_SHARE = (1e-15, 1)
# The range of each number in a method's state. A checkpoint of version 1 names no method.
_NUMBERS: dict[str, dict[str, tuple[float, float]]] = {
    "": {},
    "alternating": {"residual": _SIZE},
    "proximal": {
        "smoothing": _SHARE,
        "residual": _SIZE,
        "expected": _ANY,
        "gain": _FLAG,
        "run": _COUNT,
        "warm": _FLAG,
    },
    "active-set": {
        "rank": (1, 1e9),
        "least": _SIZE,
        "warm": _FLAG,
        "step": _SHARE,
        "merit": _ANY,
        "steps": _COUNT,
        "offered": _FLAG,
    },
}
# No step of a method makes an entry of X this many times the norm of A.
_FAR_OFF = 1e6


def require(condition: object) -> None:
    if not condition:
        raise ValueError("the checkpoint is damaged")


def check_state(state: State, method: str, objective: Objective, rank: int) -> None:
    """Raise an error unless this method could have left this state."""
    for name, (least, most) in _NUMBERS[method].items():
        require(state[name].shape == () and state[name].dtype == float)
        require(least <= state[name] <= most)
    u, v = state["u"], state["v"]
    if method == "proximal":  # whose factors are whitened
        rows, columns = objective.sizes
        check_factors(u * rows, v * columns, objective, rank)
        check_factors(state["u_before"] * rows, state["v_before"] * columns, objective, rank)
    elif method == "active-set":
        used = int(state["rank"])
        require(used <= rank and padded(u[:, :used]).shape == u.shape)
        check_factors(u, v, objective, u.shape[1])
        check_factors(state["u_before"], state["v_before"], objective, u.shape[1])
        require(not u[:, used:].any() and not v[:, used:].any())
        _check_multipliers(state, objective)
    else:
        check_factors(u, v, objective, rank)
    for name in "u_before", "v_before":
        if name in state:
            require(state[name].shape == state[name[0]].shape and state[name].dtype == u.dtype)


def check_factors(u: Array, v: Array, objective: Objective, most_columns: int) -> None:
    """Raise an error unless u @ v.T has the shape of A, and is anywhere near its size."""
    m, n = objective.a.shape
    columns = u.shape[1]
    require(u.shape == (m, columns) and v.shape == (n, columns) and columns <= most_columns)
    require(u.dtype == v.dtype and u.dtype in (np.float32, np.float64))
    largest = float(np.abs(u).max(initial=0)) * float(np.abs(v).max(initial=0))
    require(largest <= _FAR_OFF * objective.a.norm)


def _check_multipliers(state: State, objective: Objective) -> None:
    values = state["multipliers"]
    require(values.ndim == 1 and values.dtype == state["u"].dtype)
    require((np.abs(values) <= _FAR_OFF * objective.a.norm).all())
    for name, length in zip(("places_u", "places_v"), objective.a.shape, strict=True):
        places = state[name]
        require(places.shape == values.shape and places.dtype == np.int32)
        require(((places >= 0) & (places < length)).all())
