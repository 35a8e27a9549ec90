"""What all pictures share. Matplotlib is imported late, and needs no display."""

import colorsys
import io
import logging
import warnings
from dataclasses import dataclass
from typing import Any

# Okabe and Ito's colours, which stay apart under colour blindness, and a line style for paper.
METHOD_STYLES: dict[str, dict[str, Any]] = {
    "nlrm": {"color": "#0072B2", "linestyle": "-", "linewidth": 2.6, "zorder": 3},
    "svd": {"color": "#000000", "linestyle": ":", "zorder": 4},
    "a-mu": {"color": "#E69F00", "linestyle": "-"},
    "hals": {"color": "#009E73", "linestyle": "--"},
    "a-hals": {"color": "#D55E00", "linestyle": "-."},
    "pg": {"color": "#CC79A7", "linestyle": "-"},
    "a-pg": {"color": "#56B4E9", "linestyle": "--"},
}
OURS = "#0072B2"
ACCENT = "#D55E00"
PART_COLOURS = (
    OURS,
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    ACCENT,
    "#F0E442",
    "#555555",
    "#882255",
    "#999933",
    "#332288",
    "#BBBBBB",
)


@dataclass(frozen=True)
class Picture:
    file_name: str
    caption: str
    png: bytes
    wide: bool = False  # whether it needs the whole width of the page


def new_figure(
    width: float = 5.4, height: float = 3.5, dpi: int = 140, layout: Any = "constrained"
) -> Any:
    """Return a figure that is small in inches, so that its lettering is legible on a phone."""
    # Its notes on caches would break --quiet.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=dpi, layout=layout)


def finish(figure: Any, file_name: str, caption: str) -> Picture:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    png = io.BytesIO()
    canvas: Any = FigureCanvasAgg(figure)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about glyphs that the font lacks
        canvas.draw()  # once, where `savefig` would lay it out and then draw it
    pixels = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    pixels.convert("RGB").save(png, "png", compress_level=1, dpi=(figure.dpi, figure.dpi))
    return Picture(file_name, caption, png.getvalue())


def part_colour(number: int) -> str:
    """Return a colour from the list, or past it a hue that steps on by the golden angle."""
    if (beyond := number - len(PART_COLOURS)) < 0:
        return PART_COLOURS[number]
    channels = colorsys.hls_to_rgb(
        (0.02 + 0.381966 * beyond) % 1, (0.8, 0.3, 0.55)[beyond % 3], 0.75
    )
    return "#" + "".join(f"{round(255 * channel):02X}" for channel in channels)
