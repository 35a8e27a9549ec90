"""Find the compiled core, pick the build that suits this processor, and call it."""

import ctypes
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from nlrm_cli.errors import ResourceError

_FOLDER = Path(__file__).parent
_NAMES = {128: "portable C", 256: "AVX2", 512: "AVX-512"}
# One letter for each argument. Arrays: r of the precision, d of float64, i of int32, l of int64,
# h of uint16. Numbers: n whole, x float.
_TILES = "niiiiihr"
_SIGNATURES = {
    "cholesky": "rnnrrd",
    "row_dots": "rrnnrd",
    "sparse_products": "lirnrrnrr",
    "count_columns": "ini",
    "deal_to_tiles": "lirniiiihr",
    "tiled_products": f"{_TILES}rrnrr",
    "tiled_multiplied": f"{_TILES}rrr",
    "tiled_terms": f"{_TILES}rrnrnxxrrd",
    "listed_products": "niirrrnrr",
    "listed_entries": "niirrnr",
    "distinct": "rnrll",
    "sparse_moments": "rlinrr",
    "moments": "nnnnrrr",
    "least_entries": "rnrnnnrrndndn",
    "row_minima": "rnrnnnr",
    "shortfalls": "rnrnnnrrrr",
    "merge": "niirnndndnniirl",
    "linearise": "niirrrrrrrnrrrd",
    "dual_pass": "niirrrrrrrnxxn",
    "sweep": "rlirrrnnnrrnnnnxrrrrnnrrd",
    "listed_terms": "nrrrnn",
    "squared_errors": "rlinnrrnnrrr",
    "extrapolate": "rrnxxr",
    "hals": "rnnnnrnr",
    "nonnegative_qp": "rrrnnni",
    "newton": "rrrnnxn",
}
_NUMBERS: dict[str, Any] = {"n": ctypes.c_int64, "x": ctypes.c_double}
_ARRAYS = {"d": "f8", "i": "i4", "l": "i8", "h": "u2"}
_Bytes = ctypes.c_char * 0


def vector_bits() -> int:
    """Return the width of the vectors that the core uses, or 0 where NumPy does the work."""
    return _widest(os.environ.get("NLRM_VECTOR_BITS", ""))


def tiny(precision: Any) -> float:
    """Return `TINY` of `c/vectors.h`, under which a second derivative in this dtype is zero."""
    return 1e-30 if precision.itemsize == 4 else 1e-290


def describe() -> str:
    if bits := vector_bits():
        return f"compiled core: {_NAMES[bits]}"
    reason = "it is not installed"
    failure = _FOLDER / "build_failure.txt"
    if _widest(""):
        reason = "NLRM_VECTOR_BITS turns it off"
    elif failure.exists():
        reason = f"its build failed ({failure.read_text(encoding='utf-8')})"
    return f"no compiled core, so NumPy does the work more slowly: {reason}"


def bind(name: str, precision: Any, *arguments: Any) -> Callable[[], None]:
    """Return a call that can be made again and again. `precision` is a NumPy dtype.

    The interpreter's lock is released while it runs.
    """
    function, dtypes = _function(name, vector_bits(), precision)
    values = list(arguments)
    for index, dtype in dtypes:
        if (array := values[index]) is not None:
            if array.dtype != dtype or not array.flags.c_contiguous:
                raise TypeError(f"{name}: argument {index} must be contiguous {dtype}")
            values[index] = address(array)

    def run(keep_alive: tuple[Any, ...] = arguments) -> None:
        if function(*values):
            raise MemoryError

    return run


def address(array: Any) -> int:
    try:
        return ctypes.addressof(_Bytes.from_buffer(array))  # the quick way
    except TypeError:  # it is read-only
        return int(array.ctypes.data)


def call(name: str, precision: Any, *arguments: Any) -> None:
    bind(name, precision, *arguments)()


@cache
def _widest(allowed: str) -> int:
    try:
        possible = _library(128, 32).vector_bits()
    except OSError:
        return 0
    most = min(possible, int(allowed)) if allowed.isdigit() else possible
    built = (bits for bits in _NAMES if (_FOLDER / f"core{bits}_f32.so").exists())
    return max((bits for bits in built if bits <= most), default=0)


def _library(width: int, precision_bits: int) -> ctypes.CDLL:
    return ctypes.CDLL(str(_FOLDER / f"core{width}_f{precision_bits}.so"))


@cache
def _function(
    name: str, width: int, precision: Any
) -> tuple[Callable[..., int], list[tuple[int, Any]]]:
    try:
        function = _library(width, 8 * precision.itemsize)[name]
        letters = _SIGNATURES[name]
    except (OSError, AttributeError) as error:
        raise ResourceError(f"the compiled core is damaged ({error}); install nlrm again") from None
    function.argtypes = [_NUMBERS.get(letter, ctypes.c_void_p) for letter in letters]
    dtypes = [
        (index, _dtype(_ARRAYS.get(letter, precision.char)))
        for index, letter in enumerate(letters)
        if letter not in _NUMBERS
    ]
    return function, dtypes


def _dtype(code: str) -> Any:
    import numpy as np  # not at the top, since `nlrm --version` comes here

    return np.dtype(code)
