"""Whether a stored result is as nlrm wrote it. Each check raises a `ValueError` that says why not.

These cover all that later commands compute with. What a report only describes is not checked, so
that a harmless edit, such as of a path, costs nobody their result.
"""

import numpy as np

from nlrm_cli.errors import OptionError
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.model import Model
from nlrm_cli.result import (
    Factorization,
    Fit,
    Result,
    model_of,
    no_data_lines,
    sample_side,
    state_of,
)

# Far above rounding, and far below what a changed digit that matters would do.
_WITHIN = 1e-6


def check_whole(result: Fit) -> None:
    m, n = result.report["input"]["shape"]
    for side, labels, count in ("row", result.row_labels, m), ("column", result.column_labels, n):
        if labels is not None and (not labels.fields or len(labels) != count):
            raise ValueError(f"it does not have {count} {side} labels")
    _check_model(result)
    if isinstance(result, Result):
        _check_svd(result)
    else:
        _check_parts(result)
    _check_model_arrays(result)


def _check_model(result: Fit) -> None:
    try:
        Model(**model_of(result).as_report())
    except OptionError as error:
        raise ValueError(f"its report's model is none that nlrm fits: {error}") from None


def _check_shapes(result: Fit, factors: dict[str, Array]) -> None:
    for (name, factor), length in zip(
        factors.items(), result.report["input"]["shape"], strict=True
    ):
        if factor.shape != (length, result.report["rank"]):
            raise ValueError(f"{name} does not have the shape that its report gives")


def _check_svd(result: Result) -> None:
    factors = {"U": result.U, "Vt": result.Vt.T}
    _check_shapes(result, factors)
    for name, factor in factors.items():
        is_bounded = np.abs(factor).max() <= 1 + _WITHIN
        if not is_bounded or np.abs(factor.T @ factor - np.eye(factor.shape[1])).max() > _WITHIN:
            raise ValueError(f"{name} is not orthonormal, so it has been changed")
    if result.s.tolist() != result.report["singular_values"]:
        raise ValueError("s differs from its report")


def _check_parts(result: Factorization) -> None:
    factors = {"W": result.W, "H": result.H.T}
    _check_shapes(result, factors)
    profiles = "W" if sample_side(result) else "H"
    for name, factor in factors.items():
        is_whole = factor.min() >= 0 and np.isfinite(factor).all()
        if is_whole and name == profiles:
            is_whole = (
                factor.max() <= 1 + _WITHIN and np.abs(factor.sum(axis=0) - 1).max() <= _WITHIN
            )
        if not is_whole:
            raise ValueError(f"{name} is not as nlrm wrote it, so it has been changed")
    parts = result.report["parts"]
    if len(parts) != result.rank or not all(isinstance(part, dict) for part in parts):
        raise ValueError("its report does not list its parts")


def _check_model_arrays(result: Fit) -> None:
    arrays = result.model_arrays
    m, n = result.shape
    samples, features = (n, m) if state_of(result).samples == "columns" else (m, n)
    mixed = len(arrays.get("interval_parts", ()))
    shapes = {
        "row_scales": (m,),
        "column_scales": (n,),
        "zero_thresholds": (features,),
        "prevalence": (result.rank,),
        "amount_limits": (2, samples, result.rank),
        "profile_limits": (2, features, result.rank),
        "interval_basis": (features, mixed),
        "interval_covariance": (mixed, mixed),
    }
    for name, shape in shapes.items():
        if name in arrays and (arrays[name].shape != shape or arrays[name].dtype.kind != "f"):
            raise ValueError(f"its {name} do not suit its factors")
    for name, most in ("row_scales", np.inf), ("column_scales", np.inf), ("prevalence", 1):
        if name in arrays and not ((arrays[name] > 0) & (arrays[name] < most)).all():
            raise ValueError(f"its {name} are out of range")
    for name in "interval_basis", "interval_covariance", "rotations":
        if name in arrays and not np.isfinite(arrays[name]).all():
            raise ValueError(f"its {name} are out of range")
    no_rows, no_columns = no_data_lines(result)
    indices = {
        "rows with no data": (no_rows, m),
        "columns with no data": (no_columns, n),
        "fitted_features": (arrays.get("fitted_features"), features),
        "interval_parts": (arrays.get("interval_parts"), result.rank),
    }
    for name, (places, count) in indices.items():
        if places is not None and not _are_places(places, count):
            raise ValueError(f"its {name} do not suit its factors")


def _are_places(places: Array, count: int) -> bool:
    is_list = places.ndim == 1 and places.dtype.kind == "i"
    return is_list and bool(((places >= 0) & (places < count)).all())
