"""Components drawn to suit the data: maps, spectra, sheets of images, named bars or top genes."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nlrm_cli.diagnostics.components import Components, Side
from nlrm_cli.reports.escaping import printable
from nlrm_cli.reports.pictures.figures import (
    ACCENT,
    OURS,
    PART_COLOURS,
    Picture,
    finish,
    new_figure,
)
from nlrm_cli.reports.wording import percent
from nlrm_cli.result import Report
from nlrm_cli.table.labels import shorten

_WIDTH = 7.2  # inches: the text of a printed page
_MOST_PANELS, _MOST_SIGNED_PANELS, _MOST_IMAGES = 20, 8, 64
_MOST_BARS, _TOP, _MOST_STACKED, _LARGEST_SIDE = 100, 10, 1500, 512
# Profiles whose typical feature is this far below their largest are drawn on a log scale.
_WIDE_RANGE = 30
# Single-base substitutions in their context, and the colours that the field gives the six classes.
_SUBSTITUTION = re.compile(r"[ACGT]\[(C>[AGT]|T>[ACG])\][ACGT]")
_CLASS_COLOURS = ("#03BCEE", "#010101", "#E32926", "#CAC9C9", "#A1CE63", "#EBC6C4")


def component_pictures(components: Components, report: Report) -> list[Picture]:
    drawing = _Drawing(components, report)
    features = components.features
    samples = components.samples
    pictures = [drawing.profiles(features)]
    if samples.pictures is not None:
        pictures.insert(
            0, drawing.images(samples, "maps.png", "How much of each {} there is in each pixel.")
        )
    elif features.pictures is None or samples.positions is not None:
        pictures.append(drawing.amounts(samples))
    return [replace(picture, wide=True) for picture in pictures]


class _Drawing:
    def __init__(self, components: Components, report: Report) -> None:
        self.components, self.rank, self.parts = components, report["rank"], components.are_parts
        self.word = "part" if self.parts else "component"
        self.count = min(self.rank, _MOST_PANELS if self.parts else _MOST_SIGNED_PANELS)
        shares = (
            [f" ({percent(part['share'])})" for part in report["parts"]]
            if self.parts
            else [""] * self.rank
        )
        self.titles = [f"{self.word} {k + 1}{share}" for k, share in enumerate(shares)]

    def profiles(self, side: Side) -> Picture:
        name = "profiles.png" if self.parts else "components.png"
        if side.pictures is not None:
            return self.images(side, name, "Each {} as an image.")
        if side.positions is not None or (not side.named and len(side.values) > _MOST_BARS):
            return self.curves(side, name, "The profile of each {} over the " + side.word + "s.")
        contexts = set(side.names) if len(side.names) == 96 else ()
        if self.parts and len(contexts) == 96 and all(map(_SUBSTITUTION.fullmatch, contexts)):
            return self.signatures(side, name)
        if len(side.values) <= _MOST_BARS:
            return self.bars(side, name, self.components.feature_shares)
        return self.leading(side, name)

    def amounts(self, side: Side) -> Picture:
        name = "contributions.png" if self.parts else "coordinates.png"
        caption = "How much of each {} there is in each "
        if self.parts and (self.components.are_cells or len(side.values) <= _MOST_BARS // 2):
            return self.stacked(side, name)
        if len(side.values) <= _MOST_BARS // 2:
            return self.bars(side, name, None)
        if self.components.are_cells and self.rank > 2:
            return self.scatter(side, name)
        return self.curves(side, name, caption + side.word + ".")

    def images(self, side: Side, name: str, caption: str) -> Picture:
        assert side.pictures is not None
        count, (height, width) = min(self.rank, _MOST_IMAGES), side.pictures.shape[1:]
        columns = min(count, 2 if count == 4 else 3 if count < 10 else 5 if count <= 25 else 8)
        cell, stride = min(_WIDTH / columns, 3), -(-max(height, width) // _LARGEST_SIDE)
        figure, panels = _panels(
            count, columns, cell * columns, cell * min(max(height / width, 0.4), 2) + 0.25
        )
        for k, axes in enumerate(panels):
            pixels = side.pictures[k, ::stride, ::stride]
            reach = np.nanmax(np.abs(pixels), initial=0) or 1
            colours = (
                "RdBu_r"
                if not self.parts
                else "gray"
                if side is self.components.features
                else "viridis"
            )
            image = axes.imshow(
                pixels,
                cmap=colours,
                vmin=0 if self.parts else -reach,
                vmax=reach,
                interpolation="nearest",
            )
            axes.set_axis_off()
            axes.set_title(self.titles[k] if columns < 8 else str(k + 1), fontsize="small", pad=3)
            if columns <= 3 and side is self.components.samples:
                figure.colorbar(
                    image, ax=axes, orientation="horizontal", pad=0.02, shrink=0.8
                ).ax.tick_params(labelsize="x-small")
        note = " Brighter is more." if self.parts else " Red is positive and blue negative."
        return self._finish(figure, name, caption + note, count)

    def curves(self, side: Side, name: str, caption: str) -> Picture:
        is_spectrum, length = side.positions is not None, len(side.values)
        columns = min(self.count, 3 if self.count % 3 == 0 else 2) if is_spectrum else 1
        figure, panels = _panels(
            self.count, columns, _WIDTH, 1.9 if is_spectrum else 1.0, sharex=True
        )
        x = np.arange(1, length + 1) if side.positions is None else side.positions
        for k, axes in enumerate(panels):
            axes.plot(
                x, side.values[:, k], color=self._colour(k), linewidth=1.4 if is_spectrum else 0.7
            )
            self._label(axes, k)
            if self.parts:
                axes.set_ylim(bottom=0)
        if side.named and not is_spectrum:
            places = np.unique(np.linspace(0, length - 1, 8).astype(int))
            panels[-1].set_xticks(
                places + 1, _texts(side.names[i] for i in places), rotation=30, ha="right", **_TICKS
            )
        else:
            figure.supxlabel(printable(side.units or side.word), fontsize="small", parse_math=False)
        figure.supylabel(self._measure(side), fontsize="small")
        return self._finish(figure, name, caption)

    def bars(self, side: Side, name: str, feature_shares: Any) -> Picture:
        values, x = side.values, np.arange(len(side.values))
        figure, panels = _panels(self.count, 1, _WIDTH, 1.05, below=1.1, sharex=True)
        sizes = values.max(axis=1)[values.any(axis=1)]
        logarithmic = (
            self.parts and sizes.max() > _WIDE_RANGE * np.quantile(sizes, 0.1) and len(x) < 64
        )
        for k, axes in enumerate(panels):
            axes.bar(x, values[:, k], color=self._colour(k), log=logarithmic)
            axes.set_xlim(-0.7, len(x) - 0.3)
            self._label(axes, k)
            if logarithmic:
                axes.set_ylim(max(sizes.min() / 10, 1e-7), 1)
                axes.minorticks_off()
                dots = axes.twinx()
                dots.plot(
                    x, 100 * feature_shares[:, k], "s", color="black", markersize=2.5, clip_on=False
                )
                dots.set(ylim=(0, 100), yticks=[0, 50, 100], yticklabels=["0", "50%", "100%"])
                dots.tick_params(labelsize="x-small")
                dots.spines["top"].set_visible(False)
        size = min(8, 420 / len(x))
        panels[-1].set_xticks(x, _texts(side.names), rotation=90, **_TICKS | {"fontsize": size})
        caption = (
            "The profile of each {}, which sums to 1."
            if self.parts
            else f"Each {{}} over the {side.word}s."
        )
        figure.supylabel("bars: " * bool(logarithmic) + self._measure(side), fontsize="small")
        if logarithmic:
            figure.suptitle(
                "squares: share of the feature that the part accounts for",
                fontsize="small",
                x=0.99,
                ha="right",
            )
            caption += (
                " Bars are on a log scale. "
                "Squares show how much of each feature the part accounts for."
            )
        return self._finish(figure, name, caption)

    def signatures(self, side: Side, name: str) -> Picture:
        order = sorted(range(96), key=lambda j: (side.names[j][2:5], side.names[j]))
        names, colours = [side.names[j] for j in order], np.repeat(_CLASS_COLOURS, 16)
        figure, panels = _panels(self.count, 1, _WIDTH, 1.05, below=0.6, sharex=True)
        for k, axes in enumerate(panels):
            axes.bar(range(96), side.values[order, k], color=colours)
            axes.set_xlim(-0.7, 95.7)
            self._label(axes, k)
        contexts = [name[0] + name[2] + name[6] for name in names]
        panels[-1].set_xticks(range(96), contexts, rotation=90, family="monospace", fontsize=4.5)
        classes = panels[-1].secondary_xaxis("bottom")
        classes.set_xticks(np.arange(7.5, 96, 16), [name[2:5] for name in names[::16]])
        classes.tick_params(length=0, pad=20, labelsize="small")
        figure.supylabel("share of the part", fontsize="small")
        caption = "The profile of each {}, which sums to 1, by class of substitution."
        return self._finish(figure, name, caption)

    def leading(self, side: Side, name: str) -> Picture:
        figure, panels = _panels(
            self.count, min(self.count, 4 if self.count % 3 else 3), _WIDTH, 1.95
        )
        for k, axes in enumerate(panels):
            top = side.leading(k, _TOP)
            values = side.scores[top, k] if self.parts else side.values[top, k]
            axes.barh(
                range(len(top)),
                values,
                color=[self._colour(k) if x >= 0 else ACCENT for x in values],
            )
            self._label(axes, k)
            axes.set_yticks(range(len(top)), _texts((side.names[j] for j in top), 16), **_TICKS)
            axes.set_ylim(_TOP - 0.4, -0.6)
            axes.locator_params(axis="x", nbins=3)
        caption = f"The {side.word}s with the largest weight in each {{}}."
        measure = self._measure(side)
        if self.parts and self.components.are_cells:
            measure = "how far the feature sets the part apart from the others"
            caption = (
                "The features that most set each part apart: √p log(p / o), "
                "for a share p of the part and a share o of the others."
            )
        figure.supxlabel(measure, fontsize="small")
        return self._finish(figure, name, caption)

    def stacked(self, side: Side, name: str) -> Picture:
        """A few samples by name, with their totals above. Many are sorted, and go unnamed."""
        few = len(side.values) <= _MOST_BARS // 2
        shares = self.components.proportions(_MOST_STACKED, in_order=few)
        figure, panels = _panels(1 + few, 1, _WIDTH, 1.9 if few else 3, 0.8 * few, sharex=True)
        axes, x, tops = panels[-1], np.arange(len(shares)), np.cumsum(shares, axis=1)
        for k in range(self.rank):
            style = {
                "color": self._colour(k),
                "label": self.titles[k] if k < _MOST_PANELS else None,
            }
            if few:
                axes.bar(x, shares[:, k], bottom=tops[:, k] - shares[:, k], **style)
            else:
                axes.fill_between(
                    x, tops[:, k] - shares[:, k], tops[:, k], step="mid", linewidth=0, **style
                )
        axes.set(ylabel="share", ylim=(0, 1))
        if few:
            panels[0].bar(x, side.values.sum(axis=1), color="grey")
            panels[0].set_ylabel("total")
            axes.set_xticks(x, _texts(side.names), rotation=90, **_TICKS)
        else:
            axes.set(xticks=[], xlabel=f"{side.word}s, sorted by their largest part", xmargin=0)
        for panel in panels:
            panel.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside right upper", fontsize="x-small", frameon=False)
        return self._finish(
            figure, name, f"How much of each {{}} there is in each {side.word}.", self.rank
        )

    def scatter(self, side: Side, name: str) -> Picture:
        """The first component mostly follows each cell's depth, so the next ones are shown."""
        pairs = [(k, k + 1) for k in (1, 3) if k + 1 < self.rank]
        figure, panels = _panels(len(pairs), len(pairs), 3.6 * len(pairs), 3.2)
        points = side.values[:: -(-len(side.values) // 20_000)]
        for axes, (j, k) in zip(panels, pairs, strict=True):
            axes.plot(
                points[:, j],
                points[:, k],
                ".",
                color=OURS,
                markersize=2.5,
                alpha=0.5,
                markeredgewidth=0,
            )
            axes.set(xlabel=self.titles[j], ylabel=self.titles[k])
        return self._finish(figure, name, "Each cell's coordinates.", self.rank)

    def _measure(self, side: Side) -> str:
        if side is self.components.features:
            return "share of the part" if self.parts else "weight"
        return "amount" if self.parts else "coordinate"

    def _colour(self, component: int) -> str:
        return PART_COLOURS[component % len(PART_COLOURS)] if self.parts else OURS

    def _label(self, axes: Any, component: int) -> None:
        axes.set_title(self.titles[component], fontsize="small", loc="left", pad=3)
        axes.tick_params(labelsize="x-small")
        axes.spines[["top", "right"]].set_visible(False)

    def _finish(self, figure: Any, name: str, caption: str, count: int | None = None) -> Picture:
        count = count or self.count
        rest = f" The first {count} of {self.rank} are shown." if count < self.rank else ""
        return finish(figure, name, caption.format(self.word) + rest)


# A label such as $x$ is the user's text, and no formula.
_TICKS: dict[str, Any] = {"fontsize": "x-small", "parse_math": False}


def _texts(names: Sequence[str] | Iterator[str], width: int = 22) -> list[str]:
    return [shorten(printable(name), width) for name in names]


def _panels(
    count: int, columns: int, width: float, height: float, below: float = 0.3, sharex: bool = False
) -> tuple[Any, list[Any]]:
    """`height` is of one row of panels, in inches."""
    rows = -(-count // columns)
    figure = new_figure(width, rows * height + below, dpi=200)
    grid = list(
        figure.subplots(rows, columns, squeeze=False, sharex=sharex and count % columns == 0).flat
    )
    for axes in grid[count:]:
        axes.remove()
    return figure, grid[:count]
