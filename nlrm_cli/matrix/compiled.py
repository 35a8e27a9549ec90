"""The sweep of `fused.c`, where it could be built and this processor can run it."""

import ctypes
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.matrix.base import Partial

_LANES = 16


def can_sweep(block: Array | None, u: Array) -> bool:
    plain = block is None or (block.dtype == np.float32 and block.flags.c_contiguous)
    return plain and u.dtype == np.float32 and _load(_widest_allowed()) is not None


def sweep(block: Array | None, u: Array, v: Array, penalty: float) -> Partial:
    (m, rank), n = u.shape, len(v)
    u, v_rows, pushed = np.ascontiguousarray(u), _padded(n, rank), _padded(rank, n)
    gv, utg = _padded(m, rank), _padded(rank, n)
    v_rows[:, :rank], pushed[:, :n] = v, v.T * -penalty
    arrays = block, u, v_rows, pushed, gv, utg
    kernel = _load(_widest_allowed())
    assert kernel and (block is None or block.shape == (m, n))
    addresses = (None if array is None else array.ctypes.data for array in arrays)
    squares = kernel(*addresses, m, n, rank, utg.shape[1], gv.shape[1])
    return Partial((gv[:, :rank],), (utg[:, :n].T.astype(float, order="C"), squares / penalty**2))


def _widest_allowed() -> str:
    return os.environ.get("NLRM_VECTOR_BITS", "")


@cache
def _load(widest: str) -> Callable[..., float] | None:
    def library(bits: int) -> ctypes.CDLL:
        return ctypes.CDLL(str(Path(__file__).with_name(f"fused{bits}.so")))

    try:
        bits = min(library(256).vector_bits(), int(widest) if widest.isdigit() else 512)
        kernel = library(bits).sweep
    except OSError:
        return None
    kernel.argtypes = [ctypes.c_void_p] * 6 + [ctypes.c_ssize_t] * 5
    kernel.restype = ctypes.c_double
    return kernel


def _padded(rows: int, columns: int) -> Array:
    """Zeros whose rows hold whole vectors, and start where a line of the cache does."""
    width = -(-columns // _LANES) * _LANES
    space = np.zeros(rows * width + _LANES, np.float32)
    return space[-space.ctypes.data // 4 % _LANES :][: rows * width].reshape(rows, width)
