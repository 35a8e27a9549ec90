"""Components drawn to suit the data: maps, spectra, sheets of images, named bars or top genes."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nlrm_cli.diagnostics.components import Components, Side
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.reports.escaping import printable
from nlrm_cli.reports.pictures.figures import ACCENT, OURS, Picture, finish, new_figure, part_colour
from nlrm_cli.reports.pictures.mutations import Classes, mutation_classes
from nlrm_cli.reports.wording import UNSTABLE, part_name, percent
from nlrm_cli.result import Report
from nlrm_cli.table.labels import shorten

_WIDTH = 7.2  # inches: the text of a printed page
_MOST_PANELS = 48
_MOST_SIGNED_PANELS = 8
_MOST_IMAGES = 64
_MOST_ROWS = 20  # of panels that each take the whole width
_MOST_BARS = 100
_TOP = 10
_MOST_STACKED = 1500
_LARGEST_SIDE = 512
# Profiles whose typical feature is this far below their largest are drawn on a log scale.
_WIDE_RANGE = 30


def component_pictures(components: Components, report: Report) -> list[Picture]:
    drawing = _Drawing(components, report)
    features = components.features
    samples = components.samples
    pictures = [drawing.profiles(features)]
    if samples.pictures is not None:
        pictures.insert(
            0,
            drawing.images(
                samples,
                "maps.png",
                "The fraction of each {} in each pixel."
                if components.are_parts
                else "How much of each {} there is in each pixel.",
            ),
        )
    elif features.pictures is None or samples.positions is not None:
        pictures.append(drawing.amounts(samples))
    pictures += (
        [drawing.shares([report["parts"][k] for k in components.shown])]
        if report.get("intervals")
        else []
    )
    pictures += [
        drawing.by_group(number, *each)
        for number, each in enumerate(report.get("fractions_by", {}).items(), start=1)
    ]
    return [replace(picture, wide=True) for picture in pictures]


class _Drawing:
    def __init__(self, components: Components, report: Report) -> None:
        self.components = components
        self.rank = len(components.shown)
        self.parts = components.are_parts
        self.word = "part" if self.parts else "component"
        self.count = min(self.rank, _MOST_PANELS if self.parts else _MOST_SIGNED_PANELS)
        self.titles = [
            _title(report["parts"][k], k) if self.parts else f"component {k + 1}"
            for k in components.shown
        ]

    def profiles(self, side: Side) -> Picture:
        name = "profiles.png" if self.parts else "components.png"
        if side.pictures is not None:
            return self.images(side, name, "Each {} as an image.")
        if side.positions is not None or (not side.named and _are_curves(side.values)):
            return self.curves(side, name, "The profile of each {} over the " + side.word + "s.")
        if self.parts and (classes := mutation_classes(side.names)):
            return self.signatures(side, name, classes)
        if len(side.values) <= _MOST_BARS:
            return self.bars(side, name, self.components.feature_shares)
        return self.leading(side, name)

    def amounts(self, side: Side) -> Picture:
        name = "contributions.png" if self.parts else "coordinates.png"
        caption = "How much of each {} there is in each "
        is_series = self.components.in_sequence and not self.components.are_cells
        if self.parts and (len(side.values) <= _MOST_BARS // 2 or not is_series):
            return self.stacked(side, name)
        if len(side.values) <= _MOST_BARS // 2:
            return self.bars(side, name, None)
        if self.components.are_cells and self.rank > 2:
            return self.scatter(side, name)
        return self.curves(side, name, caption + side.word + ".")

    def images(self, side: Side, name: str, caption: str) -> Picture:
        assert side.pictures is not None
        count = min(self.rank, _MOST_IMAGES)
        height, width = side.pictures.shape[1:]
        columns = min(count, 2 if count == 4 else 3 if count < 10 else 5 if count <= 25 else 8)
        cell = min(_WIDTH / columns, 3)
        stride = -(-max(height, width) // _LARGEST_SIDE)
        figure, panels = _panels(
            count, columns, cell * columns, cell * min(max(height / width, 0.4), 2) + 0.25
        )
        are_fractions = self.parts and side is self.components.samples
        for k, axes in enumerate(panels):
            pixels = side.pictures[k, ::stride, ::stride]
            reach = 1 if are_fractions else np.nanmax(np.abs(pixels), initial=0) or 1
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
            _set_title(
                axes, self.titles[k] if columns < 8 else str(self.components.shown[k] + 1), cell
            )
            if columns <= 3 and side is self.components.samples and not self.parts:
                bar = figure.colorbar(
                    image, ax=axes, orientation="horizontal", pad=0.02, shrink=0.8
                )
                bar.ax.tick_params(labelsize="x-small")
                bar.ax.locator_params(nbins=3)
        if are_fractions:
            bar = figure.colorbar(
                image, ax=panels, pad=0.02, shrink=0.8, aspect=30, ticks=[0, 0.5, 1]
            )
            bar.set_label("fraction", fontsize="small")
            bar.ax.tick_params(labelsize="x-small")
        note = " Brighter is more." if self.parts else " Red is positive and blue negative."
        return self._finish(figure, name, caption + note, count)

    def curves(self, side: Side, name: str, caption: str) -> Picture:
        is_spectrum = side.positions is not None
        length = len(side.values)
        count = self.count if is_spectrum else min(self.count, _MOST_ROWS)
        columns = min(count, 3 if count % 3 == 0 or count > 12 else 2) if is_spectrum else 1
        figure, panels = _panels(count, columns, _WIDTH, 1.9 if is_spectrum else 1.0, sharex=True)
        x = np.arange(1, length + 1) if side.positions is None else side.positions
        for k, axes in enumerate(panels):
            axes.plot(
                *_with_gaps(x, side.values[:, k]),
                color=self._colour(k),
                linewidth=1.4 if is_spectrum else 0.7,
            )
            if side.limits is not None:
                axes.fill_between(
                    x, *side.limits[..., k], color=self._colour(k), alpha=0.25, linewidth=0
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
        return self._finish(figure, name, caption, count)

    def bars(self, side: Side, name: str, feature_shares: Any) -> Picture:
        values = np.nan_to_num(side.values)
        x = np.arange(len(side.values))
        figure, panels = _panels(
            min(self.count, _MOST_ROWS), 1, _WIDTH, 1.05, below=1.1, sharex=True
        )
        sizes = values.max(axis=1)[values.any(axis=1)]
        logarithmic = (
            self.parts and sizes.max() > _WIDE_RANGE * np.quantile(sizes, 0.1) and len(x) < 64
        )
        for k, axes in enumerate(panels):
            axes.bar(x, values[:, k], color=self._colour(k), log=logarithmic)
            if side.limits is not None:
                axes.vlines(
                    x - 0.15 if logarithmic else x,
                    *side.limits[..., k],
                    colors="#444444",
                    linewidth=0.8,
                )
            axes.set_xlim(-0.7, len(x) - 0.3)
            self._label(axes, k)
            if logarithmic:
                axes.set_ylim(max(sizes.min() / 10, 1e-7), 1)
                axes.minorticks_off()
                dots = axes.twinx()
                dots.plot(
                    x if side.limits is None else x + 0.15,
                    100 * feature_shares[:, k],
                    "s",
                    color="black",
                    markersize=2.5,
                    clip_on=False,
                )
                if (limits := self.components.share_limits) is not None:
                    dots.vlines(
                        x + 0.15,
                        *100 * limits[..., k],
                        colors="black",
                        linewidth=0.8,
                        linestyles=":",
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
        figure.supylabel(("bars: " if logarithmic else "") + self._measure(side), fontsize="small")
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
        return self._finish(figure, name, caption, len(panels))

    def signatures(self, side: Side, name: str, classes: Classes) -> Picture:
        """Draw all in one pair of axes, which is many times as fast as a pair for each."""
        values = side.values[classes.order, : self.count]
        x = np.arange(len(classes.order))
        count = self.count
        height = count * (0.95 if count <= 12 else 0.6) + 0.65
        figure = new_figure(_WIDTH, height, dpi=200 if count <= 12 else 150, layout="none")
        axes = figure.add_axes((0.06, 0.6 / height, 0.93, 1 - 0.65 / height))
        floors = np.arange(count)[::-1]
        tops = values.max(axis=0)
        bars = np.repeat(floors, len(x)), (floors + 0.68 * values / tops).T.ravel()
        axes.vlines(
            np.tile(x, count), *bars, colors=classes.colours * count, linewidth=380 / len(x)
        )
        if side.limits is not None:
            ends = (
                floors + (0.68 * side.limits[:, classes.order, :count] / tops).clip(max=0.72)
            ).transpose(0, 2, 1)
            axes.vlines(np.tile(x, count), *ends.reshape(2, -1), colors="#555555", linewidth=0.4)
        axes.hlines(floors, -1, len(x), colors="black", linewidth=0.5)
        for floor, top, title in zip(floors, tops, self.titles, strict=False):
            axes.text(-0.5, floor + 0.73, title, fontsize="small", parse_math=False)
            axes.text(-1.4, floor + 0.68, f"{top:.0%}", fontsize="xx-small", ha="right", va="top")
        below = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
        for place, tick in enumerate(classes.ticks):
            axes.text(
                place, -0.04 / height, tick, rotation=90, family="monospace", fontsize=4.5, **below
            )
        kinds = np.array(classes.classes)
        for kind in dict.fromkeys(classes.classes):
            turned = {"rotation": 30, "fontsize": 6} if len(kind) > 5 else {"fontsize": "small"}
            axes.text(x[kinds == kind].mean(), -0.24 / height, kind, **below, **turned)
        axes.set(xlim=(-1, len(x)), ylim=(0, count))
        axes.set_axis_off()
        return self._finish(
            figure, name, "The profile of each {}, which sums to 1, by class of mutation."
        )

    def shares(self, parts: list[Report]) -> Picture:
        figure, (axes,) = _panels(1, 1, _WIDTH, 0.24 * self.rank + 0.5)
        limits = 100 * np.array([part["share_interval"] for part in parts])
        axes.hlines(
            range(self.rank),
            *limits.T,
            colors=[self._colour(k) for k in range(self.rank)],
            linewidth=6,
        )
        axes.plot([100 * part["share"] for part in parts], range(self.rank), "k|", markersize=11)
        axes.set_yticks(range(self.rank), self.titles, **_TICKS)
        axes.set(ylim=(self.rank - 0.5, -0.5), xlim=(0, None))
        axes.set_xlabel("share of the total, in percent", fontsize="small")
        axes.tick_params(labelsize="x-small")
        axes.spines[["top", "right"]].set_visible(False)
        return finish(figure, "shares.png", "Each part's share, with its 95% interval.")

    def by_group(self, number: int, title: str, groups: Report) -> Picture:
        means = np.array(groups["means"])[:, self.components.shown]
        names = groups["names"]
        figure, (axes,) = _panels(1, 1, _WIDTH, 0.2 * self.rank + 1.6)
        image = axes.imshow(
            means.T, cmap="Blues", vmin=0, vmax=max(means.max(), 1e-9), aspect="auto"
        )
        axes.set_yticks(range(self.rank), self.titles, **_TICKS)
        axes.set_xticks(range(len(names)), _texts(names), rotation=45, ha="right", **_TICKS)
        axes.set_xlabel(printable(title), fontsize="small", parse_math=False)
        figure.colorbar(image, ax=axes, label="mean fraction", aspect=30).ax.tick_params(
            labelsize="x-small"
        )
        return finish(
            figure,
            f"fractions_by_{number}.png",
            f"The mean fraction of each part, by {printable(title)}.",
        )

    def leading(self, side: Side, name: str) -> Picture:
        """Draw each part's top features, in one pair of axes.

        A panel is 1 wide and a line 1 high.
        """
        columns = min(self.count, 4 if self.count % 3 else 3)
        lines = _TOP + 4
        rows = -(-self.count // columns)
        inches = _WIDTH / columns
        figure = new_figure(_WIDTH, 1.85 * rows + 0.3, dpi=200 if rows < 4 else 150, layout="none")
        axes = figure.add_axes((0.01, 0, 0.98, 1), frameon=False)
        axes.set(xlim=(0, columns), ylim=(lines * rows + 2, 0))
        axes.set_axis_off()
        for k in range(self.count):
            top = side.leading(k, _TOP)
            left = k % columns
            first = k // columns * lines + 3
            values = (side.scores if self.parts else side.values)[top, k]
            y = first + np.arange(len(top))
            names = _texts((side.names[j] for j in top), 16)
            margin = min((0.062 * max(map(len, names), default=0) + 0.1) / inches, 0.6)
            limits = (
                None if side.limits is None or self.components.are_cells else side.limits[:, top, k]
            )
            reach = values if limits is None else limits
            least = reach.min(initial=0)
            most = reach.max(initial=0)
            scale = (0.95 - margin) / (most - least or 1)
            zero = left + margin - scale * least
            colours = [self._colour(k) if x >= 0 else ACCENT for x in values]
            axes.hlines(y, zero, zero + scale * values, colors=colours, linewidth=7.5)
            if limits is not None:
                axes.hlines(y, *zero + scale * limits, colors="#444444", linewidth=0.8)
            for line, text in zip(y, names, strict=True):
                axes.text(left + margin - 0.02, line, text, ha="right", va="center", **_TICKS)
            title = textwrap.fill(self.titles[k], int(14 * inches))
            axes.text(left + 0.02, first - 1, title, fontsize="small", parse_math=False)
            end = {"ha": "right", "va": "center", "color": "#555555", "fontsize": "xx-small"}
            axes.text(left + 0.95, first + _TOP, f"to {most:.2g}", **end)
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
        """Draw a few samples by name, with their totals above. Many are sorted, and go unnamed."""
        few = len(side.values) <= _MOST_BARS // 2
        shares = self.components.proportions(_MOST_STACKED, in_order=few)
        columns = 3 if max(map(len, self.titles)) > 20 else 5
        legend = 0.16 * -(-self.rank // columns) + 0.2
        figure, panels = _panels(
            2 if few else 1, 1, _WIDTH, 1.9 if few else 3, legend + (0.8 if few else 0), sharex=True
        )
        from matplotlib.colors import to_rgba_array
        from matplotlib.patches import Patch

        axes = panels[-1]
        x = np.arange(len(shares))
        tops = np.cumsum(shares, axis=1)
        colours = [self._colour(k) for k in range(self.rank)]
        for k, colour in enumerate(colours if few else ()):
            axes.bar(x, shares[:, k], bottom=tops[:, k] - shares[:, k], color=colour)
        if not few:  # as an image, which draws many times as fast
            heights = np.linspace(0.999, 0.001, 500)
            owners = np.array([np.searchsorted(of_sample, heights) for of_sample in tops]).T
            pixels = (255 * to_rgba_array([*colours, "white"])).astype(np.uint8)[owners]
            axes.imshow(pixels, extent=(0, len(x), 0, 1), aspect="auto", interpolation="nearest")
        axes.set(ylabel="fraction", ylim=(0, 1))
        if few:
            panels[0].bar(x, side.values.sum(axis=1), color="grey")
            panels[0].set_ylabel("total")
            axes.set_xticks(x, _texts(side.names), rotation=90, **_TICKS)
        else:
            axes.set(
                xticks=[],
                xlabel=f"{'cells' if self.components.are_cells else 'samples'}, sorted by their "
                "largest part",
                xmargin=0,
            )
        for panel in panels:
            panel.spines[["top", "right"]].set_visible(False)
        handles = [Patch(color=colour) for colour in colours]
        key = figure.legend(
            handles,
            self.titles,
            loc="outside lower center",
            ncols=columns,
            fontsize="x-small",
            frameon=False,
        )
        for text in key.get_texts():
            text.set_parse_math(False)
        return self._finish(
            figure, name, f"How much of each {{}} there is in each {side.word}.", self.rank
        )

    def scatter(self, side: Side, name: str) -> Picture:
        """Draw the cells by the components after the first, which mostly follows their depth."""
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
        return part_colour(component) if self.parts else OURS

    def _label(self, axes: Any, component: int) -> None:
        _set_title(axes, self.titles[component], _WIDTH / axes.get_gridspec().ncols - 0.3, "left")
        axes.tick_params(labelsize="x-small")
        axes.spines[["top", "right"]].set_visible(False)

    def _finish(self, figure: Any, name: str, caption: str, count: int | None = None) -> Picture:
        count = count or self.count
        rest = f" The first {count} of {self.rank} are shown." if count < self.rank else ""
        drawn = name == "profiles.png" and self.components.features.limits is not None
        if drawn:
            rest += " Thin lines and bands are 95% intervals."
        return finish(figure, name, caption.format(self.word) + rest)


# A label such as $x$ is the user's text, and no formula.
_TICKS: dict[str, Any] = {"fontsize": "x-small", "parse_math": False}


def _are_curves(values: Array) -> bool:
    """Say whether there are many, and neighbours are alike, as channels are and words are not."""
    centred = np.nan_to_num(values) - np.nan_to_num(values).mean(axis=0)
    return len(values) > _MOST_BARS and 2 * np.vdot(centred[1:], centred[:-1]) > (centred**2).sum()


def _title(part: Report, place: int) -> str:
    unstable = (
        ", unstable" if part["stability"] is not None and part["stability"] < UNSTABLE else ""
    )
    return f"{shorten(printable(part_name(part, place)), 28)} ({percent(part['share'])}{unstable})"


def _set_title(axes: Any, title: str, inches: float, side: str = "center") -> None:
    """Set a title, on several lines where one would run past its panel."""
    wrapped = textwrap.fill(title, max(int(14 * inches), 12))
    axes.set_title(wrapped, fontsize="small", loc=side, pad=3, parse_math=False)


def _with_gaps(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the points with a break wherever a run of channels was left out."""
    steps = np.abs(np.diff(x))
    gaps = (
        np.flatnonzero(steps > 3 * np.quantile(steps, 0.9)) + 1 if len(steps) else np.zeros(0, int)
    )
    return np.insert(x.astype(float), gaps, np.nan), np.insert(y, gaps, np.nan)


def _texts(names: Sequence[str] | Iterator[str], width: int = 22) -> list[str]:
    return [shorten(printable(name), width) for name in names]


def _panels(
    count: int, columns: int, width: float, height: float, below: float = 0.3, sharex: bool = False
) -> tuple[Any, list[Any]]:
    """Return a figure and its panels. `height` is of one row of panels, in inches."""
    rows = -(-count // columns)
    figure = new_figure(width, rows * height + below, dpi=200)
    grid = list(
        figure.subplots(rows, columns, squeeze=False, sharex=sharex and count % columns == 0).flat
    )
    for axes in grid[count:]:
        axes.remove()
    return figure, grid[:count]
