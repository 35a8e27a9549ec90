"""An answer: its factors, its labels and its report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair, fractions_of, oriented, row_lengths
from nlrm_cli.options.model import Axis, Model
from nlrm_cli.options.parts import FractionsName
from nlrm_cli.result.intervals import interval_table
from nlrm_cli.result.report_types import ApproximateReport, PartsReport
from nlrm_cli.result.scores import distinctiveness
from nlrm_cli.table import Names
from nlrm_cli.table.labels import Labels
from nlrm_cli.version import __version__

Report = dict[str, Any]

_PLAIN_MODEL: Report = Model(shrink=0).reported("model")


def new_report(command: str, **content: Any) -> Any:
    """Plain data that strict JSON can hold.

    It has the lowest format version that says all of it, so that an earlier release opens what it
    would understand and refuses the rest.
    """
    model = content.get("model", _PLAIN_MODEL)
    plain_fit = all(model[key] == value for key, value in _PLAIN_MODEL.items() if key != "shrink")
    newer = model["scale"] == "overdispersed" or any(
        map(content.get, ("select", "batch", "variable_features"))
    )
    return {
        "schema_version": 3 if newer else 1 if plain_fit else 2,
        "nlrm_version": __version__,
        "command": command,
    } | content


class _Answer:
    """What both kinds of answer read from their report."""

    report: Any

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
        shared = shared_parts(self)
        held, profiles = (factor[:, : len(shared)] for factor in mixture_of(self))
        if (size := fractions_at(self)) != "sum":
            held = held * (
                row_lengths(profiles.T)
                if size == "length"
                else 1 / self.model_arrays["given_sizes"]
            )
        return self._as_stored(fractions_of(held))

    @property
    def profile_intervals(self) -> Array | None:
        """With `intervals`: how much of each feature each part gives in the mean sample."""
        held, profiles = mixture_of(self)
        return self._intervals("profile", "feature", held.mean(axis=0) * profiles, "rows")

    @property
    def amount_intervals(self) -> Array | None:
        """With `intervals`: how much of each part each sample holds."""
        return self._intervals("amount", "sample", mixture_of(self)[0], "columns")

    def _intervals(self, name: str, kind: str, values: Array, across: Axis) -> Array | None:
        if (limits := self.model_arrays.get(f"{name}_limits")) is None:
            return None
        lines = self.column_labels if model_of(self)["axis"] == across else self.row_labels
        return interval_table(kind, self.names, lines, values, limits)

    @property
    def fraction_maps(self) -> Array | None:
        """Where the samples are a scene's pixels: height x width x parts, with NaN for no data."""
        facts, by_rows = self.report["input"], model_of(self)["axis"] == "rows"
        size = facts.get("image_shape") or facts.get("form", {}).get("shape", [0, 0])[:2]
        if size[0] * size[1] != len(
            maps := (self.fractions if by_rows else self.fractions.T).copy()
        ):
            return None
        maps[no_data_lines(self)[not by_rows]] = np.nan
        return maps.reshape(*size, -1, order="F" if facts.get("pixel_order") == "columns" else "C")

    @cached_property
    def scores(self) -> Array:
        """How strongly each feature marks each part. It lies as the profiles do."""
        (held, profiles), form = mixture_of(self), self.report["input"].get("form", {})
        if form.get("kind") == "cells":
            profiles = distinctiveness(profiles, held.sum(axis=0), len(shared_parts(self)))
        return self._as_stored(profiles).T

    def _as_stored(self, by_sample: Array) -> Array:
        return by_sample.T if model_of(self)["axis"] == "columns" else by_sample


Fit = Result | Factorization


def factors_of(fit: Fit) -> FactorPair:
    """X = left @ right.T"""
    return (fit.U * fit.s, fit.Vt.T) if isinstance(fit, Result) else (fit.W, fit.H.T)


def lines_of(fit: Fit, side: int) -> Names:
    numbered = ("rows", "columns")[side] in as_dict(fit.report).get("input", {}).get("numbered", ())
    of_features = side == (as_dict(fit.report).get("input", {}).get("samples") == "rows")
    aliases = (
        fit.model_arrays[key].tolist()
        for key in ("symbols", "ids")
        if of_features and key in fit.model_arrays
    )
    return Names(
        fit.column_labels if side else fit.row_labels,
        fit.shape[side] if numbered else None,
        tuple(aliases),
    )


def model_of(fit: Fit) -> Report:
    """A result of format 1 has no such key, and minimised the plain error."""
    return {**_PLAIN_MODEL, **as_dict(fit.report).get("model", {})}


def as_dict(report: Mapping[str, Any]) -> Report:
    """The same dictionary, for code that handles the reports of several commands."""
    return cast(Report, report)


def mixture_of(fit: Factorization) -> FactorPair:
    """The amounts and the profiles, each with a column for every part."""
    return oriented(model_of(fit)["axis"] == "columns", fit.W, fit.H.T)


def shared_parts(fit: Factorization) -> list[int]:
    """All but the batches' own, which come last."""
    parts = as_dict(fit.report).get("parts") or [{}] * fit.rank
    return [k for k, part in enumerate(parts) if part.get("batch") is None]


def fractions_at(fit: Factorization) -> FractionsName:
    return fit.report.get("fractions") or usual_fractions(fit.report["input"].get("form"))


def usual_fractions(form: Report | None) -> FractionsName:
    return "length" if form and form["kind"] == "cube" else "sum"


def names_of(fit: Fit) -> Labels:
    if isinstance(fit, Factorization):
        return Labels.of(fit.names, "part")
    return Labels.of((f"component_{j}" for j in range(1, fit.rank + 1)), "component")


def no_data_lines(fit: Fit) -> tuple[Array, Array]:
    """The rows and the columns of a scene that were left out of the fit."""
    pixels, bands = (
        fit.model_arrays.get(key, np.zeros(0, int)) for key in ("no_data_pixels", "no_data_bands")
    )
    return oriented(as_dict(fit.report).get("input", {}).get("transposed", False), pixels, bands)
