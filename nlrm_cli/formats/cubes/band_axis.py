"""Which axis of a 3-D array holds the bands."""

import re
from collections.abc import Sequence
from dataclasses import replace

from nlrm_cli.options.reading import ReadOptions

_ACROSS_A_MAP = re.compile(
    r"n?r?(x|y|lat|lon|long|latitude|longitude|row|col|column|line|sample)s?"
    r"|[xy]c|(north|east)ing|south_north|west_east|(down|cross|along|across)_?track|height|width",
    re.I,
)
_ALONG_THE_BANDS = re.compile(
    r"t|(.*_)?(time|band|channel|frame|wavelength|wavenumber|energy)s?", re.I
)
_WAVELENGTHS = re.compile(r"(.*/)?(wavelengths?|wl|wvl|lambda|wavenumbers?)", re.I)


def lists_wavelengths(name: str) -> bool:
    return bool(_WAVELENGTHS.fullmatch(name))


def band_axis(options: ReadOptions) -> int:
    return 2 if options.band_axis is None else options.band_axis % 3


def as_the_file_says(
    options: ReadOptions,
    shape: tuple[int, ...],
    names: Sequence[str] = (),
    wavelength_counts: Sequence[int] = (),
) -> ReadOptions:
    """Return the options with the bands' axis, where the file shows it.

    That is the one axis that is not named as a map's, or is named as bands are, or is as long as
    the file's list of wavelengths.
    """
    if options.band_axis is not None or len(shape) != 3:
        return options
    for axes in (
        [k for k, name in enumerate(names) if not _ACROSS_A_MAP.fullmatch(name)],
        [k for k, name in enumerate(names) if _ALONG_THE_BANDS.fullmatch(name)],
        [k for k, side in enumerate(shape) if side in wavelength_counts],
    ):
        if len(axes) == 1:
            return replace(options, band_axis=axes[0])
    return options


def doubts_about_bands(options: ReadOptions, shape: tuple[int, ...]) -> tuple[str, ...]:
    if options.band_axis is not None or not shape[0] != shape[1] == shape[2] > 1:
        return ()
    return (
        f"its last axis was taken for the bands, but it looks like {shape[0]:,} pictures of "
        f"{shape[1]:,} x {shape[2]:,}; if so, add --band-axis 0, and if not, --band-axis 2",
    )
