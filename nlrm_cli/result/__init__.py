"""An answer: its factors, its labels and its report."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair, fractions_of, oriented, row_lengths
from nlrm_cli.result.intervals import interval_table
from nlrm_cli.result.report_types import ApproximateReport, PartsReport
from nlrm_cli.result.scores import distinctiveness
from nlrm_cli.result.state import FittedModel, FittedParts, FittedState
from nlrm_cli.result.stored_state import read_model, read_state
from nlrm_cli.table import Names
from nlrm_cli.table.labels import Labels
from nlrm_cli.version import __version__

Report = dict[str, Any]
_STATE = "_fitted_state"


def new_report(command: str, **content: Any) -> Any:
    """Return plain data that strict JSON can hold.

    It has the lowest format version that says all of it, so that an earlier release opens what it
    would understand and refuses the rest.
    """
    model = read_model(content)
    version = 1 if replace(model, shrink=0) == FittedModel() else 2
    if model.scale == "overdispersed" or any(
        map(content.get, ("select", "batch", "variable_features"))
    ):
        version = 3
    return {"schema_version": version, "nlrm_version": __version__, "command": command} | content


class _Answer:
    """What both kinds of answer share."""

    report: Any

    def __getstate__(self) -> dict[str, Any]:
        """Leave the fitted state behind, so that its classes are no part of a pickle."""
        return {name: value for name, value in vars(self).items() if name != _STATE}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"model_arrays": {}} | state)  # which a pickle of release 0.1 lacks

    def _figure(self) -> str:
        known = "relative_residual" in self.report
        return f", relative_residual={self.relative_residual:.6g}" if known else ""

    @property
    def relative_residual(self) -> float:
        """‖A - X‖ / ‖A‖ in the Frobenius norm, over the observed entries."""
        return float(self.report["relative_residual"])

    @property
    def residual(self) -> float:
        """‖A - X‖ in the Frobenius norm, over the observed entries."""
        return float(self.report["residual"])

    @property
    def converged(self) -> bool:
        """False if `max_iter` or `time_limit` stopped the run."""
        return bool(self.report["converged"])

    @property
    def stop_reason(self) -> str:
        return str(self.report["stop_reason"])

    @property
    def iterations(self) -> int:
        return int(self.report["iterations"])

    @property
    def warnings(self) -> list[str]:
        return list(self.report["warnings"])


@dataclass(frozen=True, eq=False, repr=False)
class Result(_Answer):
    """X = (U * s) @ Vt has no negative entry. U and Vt are orthonormal, and s descends."""

    U: Array
    s: Array
    Vt: Array
    report: ApproximateReport = field(default_factory=lambda: cast(Any, {}))
    row_labels: Labels | None = None
    column_labels: Labels | None = None
    model_arrays: dict[str, Array] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Result(shape={self.shape}, rank={self.rank}{self._figure()})"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.U), self.Vt.shape[1]

    @property
    def rank(self) -> int:
        return len(self.s)

    @property
    def svd_relative_residual(self) -> float | None:
        """That of the truncated SVD, which may go negative. None with missing entries."""
        return self.report["svd_relative_residual"]

    @property
    def lower_bound(self) -> float | None:
        """No nonnegative matrix of this rank has a smaller relative residual. None if not known."""
        return self.report["lower_bound"]

    @property
    def min_entry(self) -> float:
        return float(self.report["min_entry"])


@dataclass(frozen=True, eq=False, repr=False)
class Factorization(_Answer):
    """A ≈ W @ H, with no negative entry in either.

    Each part's profile over the features sums to 1. Known parts come first, then the learned ones
    from the largest down, and then the batches' own. The profiles are H's rows where the samples
    are rows, and W's columns where they are columns.
    """

    W: Array
    H: Array
    report: PartsReport = field(default_factory=lambda: cast(Any, {}))
    row_labels: Labels | None = None
    column_labels: Labels | None = None
    model_arrays: dict[str, Array] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"Factorization(shape={self.shape}, rank={self.rank}{self._figure()})"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.W), self.H.shape[1]

    @property
    def rank(self) -> int:
        return len(self.H)

    @property
    def names(self) -> list[str]:
        """Of the parts: from a catalogue or a batch, or else `part_1`, `part_2` and so on."""
        parts = as_dict(self.report).get("parts") or [{}] * self.rank
        return [part.get("name") or f"part_{k}" for k, part in enumerate(parts, start=1)]

    @cached_property
    def fractions(self) -> Array:
        """Each sample's amounts over their sum, without the batches' own parts. It lies as the
        amounts do. ``report["fractions"]`` says at what size the parts are compared."""
        parts = parts_of(self)
        amounts, profiles = (factor[:, : parts.shared] for factor in amounts_and_profiles(self))
        if parts.fractions == "length":
            amounts = amounts * row_lengths(profiles.T)
        elif parts.fractions == "given":
            amounts = amounts / parts.given_sizes
        return self._as_stored(fractions_of(amounts))

    @property
    def profile_intervals(self) -> Array | None:
        """With `intervals`: how much of each feature each part gives in the mean sample."""
        amounts, profiles = amounts_and_profiles(self)
        return self._intervals("profile", "feature", amounts.mean(axis=0) * profiles)

    @property
    def amount_intervals(self) -> Array | None:
        """With `intervals`: how much of each part each sample holds."""
        return self._intervals("amount", "sample", amounts_and_profiles(self)[0])

    def _intervals(self, name: str, kind: str, values: Array) -> Array | None:
        limits = self.model_arrays.get(f"{name}_limits")
        if limits is None:
            return None
        of_samples, of_features = oriented(sample_side(self), self.row_labels, self.column_labels)
        return interval_table(
            kind, self.names, of_samples if kind == "sample" else of_features, values, limits
        )

    @property
    def fraction_maps(self) -> Array | None:
        """Where the samples are a scene's pixels: height x width x parts, with NaN for no data."""
        facts = self.report["input"]
        height, width = facts.get("image_shape") or facts.get("form", {}).get("shape", [0, 0])[:2]
        maps = self._as_stored(self.fractions).copy()
        if height * width != len(maps):
            return None
        maps[no_data_lines(self)[sample_side(self)]] = np.nan
        return maps.reshape(
            height, width, -1, order="F" if facts.get("pixel_order") == "columns" else "C"
        )

    @cached_property
    def scores(self) -> Array:
        """How strongly each feature marks each part. It lies as the profiles do."""
        amounts, profiles = amounts_and_profiles(self)
        if self.report["input"].get("form", {}).get("kind") == "cells":
            profiles = distinctiveness(profiles, amounts.sum(axis=0), parts_of(self).shared)
        return self._as_stored(profiles).T

    def _as_stored(self, by_sample: Array) -> Array:
        return by_sample.T if sample_side(self) else by_sample


Fit = Result | Factorization
_Fit = TypeVar("_Fit", Result, Factorization)


def with_state(fit: _Fit, state: FittedState) -> _Fit:
    """Give a new fit the state that its report was written from, and return it."""
    vars(fit)[_STATE] = state
    return fit


def state_of(fit: Fit) -> FittedState:
    """Return a fit's state. One that was loaded, unpickled or built by hand has it read once."""
    if _STATE not in vars(fit):
        parts = fit.rank if isinstance(fit, Factorization) else None
        vars(fit)[_STATE] = read_state(fit.report, fit.model_arrays, parts)
    state: FittedState = vars(fit)[_STATE]
    return state


def model_of(fit: Fit) -> FittedModel:
    return state_of(fit).model


def parts_of(fit: Factorization) -> FittedParts:
    parts = state_of(fit).parts
    assert parts
    return parts


def sample_side(fit: Fit) -> int:
    """Return 1 if the model's samples are the columns, and otherwise 0."""
    return int(model_of(fit).axis == "columns")


def factors_of(fit: Fit) -> FactorPair:
    """Return the two factors for which X = left @ right.T."""
    return (fit.U * fit.s, fit.Vt.T) if isinstance(fit, Result) else (fit.W, fit.H.T)


def amounts_and_profiles(fit: Factorization) -> FactorPair:
    """Return both with a column for every part."""
    return oriented(sample_side(fit), fit.W, fit.H.T)


def input_of(fit: Fit) -> Report:
    """Return what the report says of the input, and of how it was read."""
    facts: Report = as_dict(fit.report).get("input", {})
    return facts


def lines_of(fit: Fit, side: int) -> Names:
    """Return all the names by which the fit's rows, or on side 1 its columns, can be matched."""
    facts = input_of(fit)
    is_numbered = ("rows", "columns")[side] in facts.get("numbered", ())
    are_features = side == (facts.get("samples") == "rows")
    keys = [key for key in ("symbols", "ids") if are_features and key in fit.model_arrays]
    return Names(
        fit.column_labels if side else fit.row_labels,
        fit.shape[side] if is_numbered else None,
        tuple(fit.model_arrays[key].tolist() for key in keys),
    )


def as_dict(report: Mapping[str, Any]) -> Report:
    """Return the same dictionary, for code that handles the reports of several commands."""
    return cast(Report, report)


def names_of(fit: Fit) -> Labels:
    if isinstance(fit, Factorization):
        return Labels.of(fit.names, "part")
    return Labels.of((f"component_{j}" for j in range(1, fit.rank + 1)), "component")


def no_data_lines(fit: Fit) -> tuple[Array, Array]:
    """Return the rows and the columns of a scene that were left out of the fit."""
    none = np.zeros(0, int)
    pixels = fit.model_arrays.get("no_data_pixels", none)
    bands = fit.model_arrays.get("no_data_bands", none)
    return oriented(input_of(fit).get("transposed", False), pixels, bands)
