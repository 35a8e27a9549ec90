"""Sheets of images."""

from typing import Any

import numpy as np

from nlrm_cli.analysis.comparison import Comparison
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.reports.pictures.figures import Picture, finish, new_figure
from nlrm_cli.reports.pictures.gallery import Gallery
from nlrm_cli.reports.wording import METHOD_NAMES, PARTIAL_SUMS
from nlrm_cli.table.images import as_pictures

_MOST_COMPONENTS = 40
_COMPONENTS_PER_ROW = 8
_CELL_INCHES = 0.72
_LARGEST_SIDE = 256  # pixels; a larger image is thinned, since its cell is smaller still
_RED = (1.0, 0.0, 0.0)


def image_sheets(gallery: Gallery, comparison: Comparison, invert: bool) -> list[Picture]:
    pictures = []
    for rank in comparison.report["ranks"]:
        factors = {method: pair for (r, method), pair in comparison.factors.items() if r == rank}
        rows = {"original": gallery.originals}
        rows |= {METHOD_NAMES[method]: gallery.rebuilt(pair) for method, pair in factors.items()}
        caption = f"Rank {rank}: originals and their reconstructions. Negative pixels are red."
        figure = _rows_of_images(gallery, rows, invert, f"rank {rank}; negative pixels in red")
        pictures.append(finish(figure, f"reconstructions_rank{rank}.png", caption))

        figure = _components(gallery, factors["nlrm"][0], rank)
        caption = f"Rank {rank}: the components, largest first. Red is positive and blue negative."
        pictures.append(finish(figure, f"component_images_rank{rank}.png", caption))

        counts = sorted({j for j in (1, 2, 5, 10, 20, 40, 80, 160) if j < rank} | {rank})
        rows = {f"j = {j}": gallery.rebuilt(factors["nlrm"], j) for j in counts}
        title = f"the first j of {rank} components; negative pixels in red"
        figure = _rows_of_images(gallery, rows | {"original": gallery.originals}, invert, title)
        caption = f"Rank {rank}: images rebuilt from the first j components. {PARTIAL_SUMS}"
        pictures.append(finish(figure, f"build_up_rank{rank}.png", caption))
    return pictures


def _rows_of_images(gallery: Gallery, rows: dict[str, Array], invert: bool, title: str) -> Any:
    white = gallery.layout.white or gallery.originals.max() or 1
    if gallery.originals.max() < white / 4:  # such as 12-bit data in 16-bit files
        white = gallery.originals.max() or white
    figure, grid = _grid(gallery, len(rows), len(gallery.indices), title)
    for cells, (name, columns) in zip(grid, rows.items(), strict=True):
        cells[0].set_ylabel(name)
        for axes, pixels in zip(cells, _thinned(columns, gallery), strict=True):
            grey = np.clip(pixels / white, 0, 1)
            colours = np.repeat((1 - grey if invert else grey)[..., None], 3, axis=2)
            colours[pixels < -1e-9 * white] = _RED
            axes.imshow(colours, interpolation="nearest")
    return figure


def _components(gallery: Gallery, left: Array, rank: int) -> Any:
    count = min(rank, _MOST_COMPONENTS)
    width = min(count, _COMPONENTS_PER_ROW)
    title = f"components 1 to {count} of {rank}; red is positive, blue negative"
    figure, grid = _grid(gallery, -(-count // width), width, title, caption_inches=0.18)
    for j, (axes, pixels) in enumerate(
        zip(grid.flat, _thinned(left[:, :count], gallery), strict=False)
    ):
        reach = np.abs(pixels).max() or 1
        axes.imshow(pixels, cmap="RdBu_r", vmin=-reach, vmax=reach, interpolation="nearest")
        axes.set_title(str(j + 1), fontsize="small", pad=2)
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    return figure


def _thinned(columns: Array, gallery: Gallery) -> Array:
    stride = -(-max(gallery.layout.height, gallery.layout.width) // _LARGEST_SIDE)
    return as_pictures(columns, gallery.layout)[:, ::stride, ::stride]


def _grid(
    gallery: Gallery, rows: int, columns: int, title: str, caption_inches: float = 0
) -> tuple[Any, Any]:
    aspect = min(max(gallery.layout.height / gallery.layout.width, 0.9), 2)
    height = rows * (_CELL_INCHES * aspect + caption_inches) + 0.4
    figure = new_figure(max(columns * _CELL_INCHES + 0.3, 4.6), height)
    figure.get_layout_engine().set(w_pad=0.015, h_pad=0.015, wspace=0, hspace=0)
    figure.suptitle(title, fontsize="medium")
    return figure, figure.subplots(
        rows, columns, squeeze=False, subplot_kw={"xticks": [], "yticks": []}
    )
