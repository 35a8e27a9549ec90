"""The components of a result as a reader sees them: over the features, and over the samples."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.diagnostics.parts import feature_names, top_features
from nlrm_cli.kernels.arrays import Array, fractions_of
from nlrm_cli.result import (
    Factorization,
    Fit,
    Report,
    Result,
    factors_of,
    input_of,
    no_data_lines,
    parts_of,
    state_of,
)
from nlrm_cli.table import ImageLayout
from nlrm_cli.table.channels import as_numbers
from nlrm_cli.table.images import as_pictures
from nlrm_cli.table.labels import Labels

_TIME = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][A-Za-z]{3}[- ]\d{2,4}|\d{1,2}:\d\d|\d{4}-\d\d$"
)
_NEIGHBOURS_ALIKE = 0.5  # their correlation


@dataclass(frozen=True, eq=False)
class Side:
    """`values` has a row for each feature, or for each sample, and a column for each component."""

    word: str  # for one of its rows
    values: Array
    names: Sequence[str]
    named: bool
    scores: Array  # by which the leading rows are picked
    pictures: Array | None = None  # (component, height, width), where the rows are pixels
    positions: Array | None = None  # where the rows lie along a spectrum
    units: str | None = None
    limits: Array | None = None  # the least and the most of the values

    def leading(self, component: int, count: int) -> list[int]:
        return top_features(self.scores[:, component], count)


@dataclass(frozen=True, eq=False)
class Components:
    features: Side
    samples: Side
    are_parts: bool
    are_cells: bool
    feature_shares: Array | None  # how much of each feature each part accounts for
    shown: list[int]  # the places in the result of the columns that the sides have
    fractions: Array | None
    share_limits: Array | None = None  # of `feature_shares`

    def proportions(self, most: int, in_order: bool) -> Array:
        """Each part's share of at most so many samples: in order, or with like ones together."""
        assert self.fractions is not None
        shares = self.fractions[:: -(-len(self.fractions) // most)]
        if in_order:
            return shares
        shares = shares[shares.any(axis=1)]
        return np.asarray(shares[np.lexsort((-shares.max(axis=1), shares.argmax(axis=1)))])

    @property
    def in_sequence(self) -> bool:
        """Whether the samples have an order: by their dates or numbers, or with no labels by how
        alike neighbours are."""
        side = self.samples
        if side.named:
            return side.positions is not None or all(map(_TIME.match, side.names))
        centred = np.nan_to_num(side.values - np.nanmean(side.values, axis=0))
        return bool(
            np.vdot(centred[1:], centred[:-1]) > _NEIGHBOURS_ALIKE * np.vdot(centred, centred)
        )


def components_of(fit: Fit) -> Components:
    facts = input_of(fit)
    form = facts.get("form", {})
    are_parts = not isinstance(fit, Result)
    axis = state_of(fit).samples or "rows"
    factors = factors_of(fit)
    labels = (fit.row_labels, fit.column_labels)
    own = int(axis == "rows")  # the features' side
    profiles = factors[own]
    amounts = factors[1 - own]
    if isinstance(fit, Result) and axis == "columns":  # the samples carry the size
        profiles = fit.U
        amounts = amounts * fit.s
    are_cells = form.get("kind") == "cells"
    pixels, layout = _pixels(facts, fit.shape)
    shown = list(range(fit.rank))
    fractions = None
    left_out = no_data_lines(fit)
    scores = np.abs(profiles)
    if isinstance(fit, Factorization):
        parts = parts_of(fit)
        shown = [k for k in range(parts.shared) if k >= len(parts.known) or amounts[:, k].any()]
        shown = shown or [0]
        fractions, scores = (fit.fractions, fit.scores.T) if own else (fit.fractions.T, fit.scores)
        fractions = fractions[:, shown]
        scores = scores[:, shown]
    feature_shares = fractions_of(profiles * amounts.sum(axis=0))[:, shown] if are_parts else None
    profiles, amounts = profiles[:, shown], amounts[:, shown]
    profiles[left_out[own]] = np.nan
    amounts[left_out[1 - own]] = np.nan

    def side(index: int, values: Array, symbols: Sequence[str] | None, scores: Array) -> Side:
        word = ("row", "column")[index]
        names = feature_names(labels[index], symbols, len(values), word)
        if layout and index == pixels:
            drawn = (values if fractions is None or index == own else fractions).astype(float)
            drawn[left_out[index]] = np.nan
            return Side("pixel", values, names, False, scores, as_pictures(drawn, layout))
        is_spectrum = form.get("kind") == "cube" or (layout is not None and index == own)
        positions = _positions(form, labels[index], len(values), is_spectrum)
        word = (
            "band"
            if is_spectrum
            else ("feature" if index == own else "cell")
            if are_cells
            else word
        )
        units = form.get("wavelength_units") or "wavelength" if "wavelengths" in form else None
        return Side(word, values, names, bool(labels[index]), scores, None, positions, units)

    symbols = fit.model_arrays["symbols"].tolist() if "symbols" in fit.model_arrays else None
    features = side(own, profiles, symbols, scores)
    share_limits = None
    if (limits := fit.model_arrays.get("profile_limits")) is not None:
        means = factors[1 - own].mean(axis=0)
        share_limits = (limits / np.maximum(factors[own] @ means, 1e-300)[:, None])[
            ..., shown
        ].clip(0, 1)
        features = replace(features, limits=(limits / np.maximum(means, 1e-300))[..., shown])
    return Components(
        features,
        side(1 - own, amounts, None, np.abs(np.nan_to_num(amounts))),
        are_parts,
        are_cells,
        feature_shares,
        shown,
        fractions,
        share_limits,
    )


def _pixels(facts: Report, shape: tuple[int, int]) -> tuple[int, ImageLayout | None]:
    """Which side holds the pixels of a picture, if either does."""
    if size := facts.get("image_shape"):
        layout = ImageLayout(size[0], size[1], column_major=facts["pixel_order"] == "columns")
        return int(shape[0] != size[0] * size[1]), layout
    size = facts.get("form", {}).get("shape")
    if not size and facts["format"].startswith("image "):  # format 1 knew only this much
        size = [int(side) for side in facts["image_size"].split("x")[::-1]]
    side = int(facts["transposed"])
    return side, ImageLayout(size[0], size[1]) if size and shape[side] == size[0] * size[
        1
    ] else None


def _positions(form: Report, labels: Labels | None, count: int, is_spectrum: bool) -> Array | None:
    """Wavelengths, or a table's labels where they are many numbers in order."""
    if len(form.get("wavelengths", ())) == count:
        return np.array(form["wavelengths"])
    if (
        (numbers := as_numbers(labels)) is not None
        and count > 30
        and abs(np.sign(np.diff(numbers)).sum()) == count - 1
    ):
        return numbers
    return np.arange(1.0, count + 1) if is_spectrum else None
