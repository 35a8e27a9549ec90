"""The components of a result as a reader sees them: over the features, and over the samples."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nlrm_cli.diagnostics.parts import feature_names, top_features
from nlrm_cli.kernels.arrays import Array, fractions_of, oriented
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
        """Return each part's share of at most so many samples: in order, or with like ones
        together.
        """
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
    are_cells = form.get("kind") == "cells"
    sample_side = int(state_of(fit).samples == "columns")
    feature_side = 1 - sample_side
    amounts, profiles = oriented(sample_side, *factors_of(fit))
    if isinstance(fit, Result) and sample_side:  # the samples carry the size
        amounts, profiles = amounts * fit.s, fit.U
    shown = list(range(fit.rank))
    scores = np.abs(profiles)
    fractions = feature_shares = profile_limits = share_limits = None
    if isinstance(fit, Factorization):
        parts = parts_of(fit)
        in_use = (k for k in range(parts.shared) if k >= len(parts.known) or amounts[:, k].any())
        shown = list(in_use) or [0]
        fractions = (fit.fractions.T if sample_side else fit.fractions)[:, shown]
        scores = (fit.scores if sample_side else fit.scores.T)[:, shown]
        means = amounts.mean(axis=0)
        feature_shares = fractions_of(profiles * means)[:, shown]
        if (limits := fit.model_arrays.get("profile_limits")) is not None:
            profile_limits = (limits / np.maximum(means, 1e-300))[..., shown]
            mean_sample = np.maximum(profiles @ means, 1e-300)
            share_limits = (limits / mean_sample[:, None])[..., shown].clip(0, 1)
    left_out = no_data_lines(fit)
    pixel_side, layout = _pixels(facts, fit.shape)

    def side(index: int, factor: Array, symbols: Sequence[str] | None) -> Side:
        are_features = index == feature_side
        values = factor[:, shown]
        values[left_out[index]] = np.nan
        ranking = scores if are_features else np.abs(np.nan_to_num(values))
        labels = fit.column_labels if index else fit.row_labels
        word = "column" if index else "row"
        names = feature_names(labels, symbols, len(values), word)
        if layout and index == pixel_side:
            drawn = (values if fractions is None or are_features else fractions).astype(float)
            drawn[left_out[index]] = np.nan
            return Side("pixel", values, names, False, ranking, as_pictures(drawn, layout))
        is_spectrum = form.get("kind") == "cube" or (layout is not None and are_features)
        if is_spectrum:
            word = "band"
        elif are_cells:
            word = "feature" if are_features else "cell"
        positions = _positions(form, labels, len(values), is_spectrum)
        units = form.get("wavelength_units") or "wavelength" if "wavelengths" in form else None
        return Side(word, values, names, bool(labels), ranking, None, positions, units)

    symbols = fit.model_arrays["symbols"].tolist() if "symbols" in fit.model_arrays else None
    return Components(
        features=replace(side(feature_side, profiles, symbols), limits=profile_limits),
        samples=side(sample_side, amounts, None),
        are_parts=isinstance(fit, Factorization),
        are_cells=are_cells,
        feature_shares=feature_shares,
        shown=shown,
        fractions=fractions,
        share_limits=share_limits,
    )


def _pixels(facts: Report, shape: tuple[int, int]) -> tuple[int, ImageLayout | None]:
    """Return which side holds the pixels of a picture, if either does."""
    if size := facts.get("image_shape"):
        layout = ImageLayout(size[0], size[1], column_major=facts["pixel_order"] == "columns")
        return int(shape[0] != size[0] * size[1]), layout
    size = facts.get("form", {}).get("shape")
    if not size and facts["format"].startswith("image "):  # format 1 knew only this much
        size = [int(side) for side in facts["image_size"].split("x")[::-1]]
    side = int(facts["transposed"])
    is_a_picture = size and shape[side] == size[0] * size[1]
    return side, ImageLayout(size[0], size[1]) if is_a_picture else None


def _positions(form: Report, labels: Labels | None, count: int, is_spectrum: bool) -> Array | None:
    """Return the wavelengths, or a table's labels where they are many numbers in order."""
    if len(form.get("wavelengths", ())) == count:
        return np.array(form["wavelengths"])
    numbers = as_numbers(labels) if count > 30 else None
    if numbers is not None and abs(np.sign(np.diff(numbers)).sum()) == count - 1:
        return numbers
    return np.arange(1.0, count + 1) if is_spectrum else None
