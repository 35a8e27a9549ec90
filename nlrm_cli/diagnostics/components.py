"""The components of a result as a reader sees them: over the features, and over the samples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nlrm_cli.diagnostics.parts import distinctiveness, feature_names, top_features
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.result import Fit, Report, Result, factors_of, model_of, plain
from nlrm_cli.table import ImageLayout
from nlrm_cli.table.images import as_pictures
from nlrm_cli.table.labels import Labels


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

    def leading(self, component: int, count: int) -> list[int]:
        return top_features(self.scores[:, component], count)


@dataclass(frozen=True, eq=False)
class Components:
    features: Side
    samples: Side
    are_parts: bool
    are_cells: bool
    feature_shares: Array | None  # how much of each feature each part accounts for

    def proportions(self, most: int, in_order: bool) -> Array:
        """Each part's share of at most so many samples: in order, or with like ones together."""
        shares = _shares(self.samples.values[:: -(-len(self.samples.values) // most)])
        if in_order:
            return shares
        shares = shares[shares.any(axis=1)]
        return np.asarray(shares[np.lexsort((-shares.max(axis=1), shares.argmax(axis=1)))])


def components_of(fit: Fit) -> Components:
    facts = plain(fit.report)["input"]
    form, are_parts = facts.get("form", {}), not isinstance(fit, Result)
    axis = model_of(fit)["axis"] or facts.get("samples") or "rows"
    factors, labels = factors_of(fit), (fit.row_labels, fit.column_labels)
    own = int(axis == "rows")  # the features' side
    profiles, amounts = factors[own], factors[1 - own]
    if isinstance(fit, Result) and axis == "columns":  # the samples carry the size
        profiles, amounts = fit.U, amounts * fit.s
    are_cells = form.get("kind") == "cells"
    pixels, layout = _pixels(facts, fit.shape)
    sizes = amounts.sum(axis=0)

    def side(index: int, values: Array, symbols: Sequence[str] | None, scores: Array) -> Side:
        word = ("row", "column")[index]
        names = feature_names(labels[index], symbols, len(values), word)
        if layout and index == pixels:
            shown = values.astype(float)
            shown[fit.model_arrays.get("no_data_pixels", np.zeros(0, int))] = np.nan
            return Side("pixel", values, names, False, scores, as_pictures(shown, layout))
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

    scores = (
        distinctiveness(profiles, sizes / (sizes.sum() or 1))
        if are_parts and are_cells
        else np.abs(profiles)
    )
    symbols = fit.model_arrays["symbols"].tolist() if "symbols" in fit.model_arrays else None
    return Components(
        side(own, profiles, symbols, scores),
        side(1 - own, amounts, None, np.abs(amounts)),
        are_parts,
        are_cells,
        _shares(profiles * sizes) if are_parts else None,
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
    try:
        numbers = np.array(list(labels or ()), float)
    except ValueError:
        numbers = np.zeros(0)
    steps = np.sign(np.diff(numbers))
    if len(numbers) > 30 and np.isfinite(numbers).all() and abs(steps.sum()) == len(steps):
        return numbers
    return np.arange(1.0, count + 1) if is_spectrum else None


def _shares(values: Array) -> Array:
    totals = values.sum(axis=1, keepdims=True)
    return np.asarray(values / np.where(totals > 0, totals, 1))
