"""Limits that stop a small or endless file from using up the machine. Real data is well below."""

from nlrm_cli.errors import InputError, ResourceError
from nlrm_cli.host.machine import available_memory, format_size

LONGEST_LINE = 64 * 2**20
MOST_PIXELS = 150_000_000
LONGEST_SIDE = 100_000_000
MOST_HDF5_OBJECTS = 200_000
# Tables of counts that are 99.5% zeros compress about 100 times.
MOST_EXPANSION = 500
# Binary zeros compress further: deflate reaches about 1030.
MOST_ARRAY_EXPANSION = 2000
# Below this, nothing is refused for how well it compresses.
ALWAYS_ALLOWED_BYTES = 64 * 2**20


def check_expansion(name: str, expanded: int, stored: int, most: int = MOST_EXPANSION) -> None:
    if expanded > max(ALWAYS_ALLOWED_BYTES, most * stored):
        raise InputError(
            f"{name}: {format_size(stored)} of it expand to {format_size(expanded)}, over the "
            f"limit of {most} times; if it is genuine, store it without compression"
        )


def check_sides(name: str, shape: tuple[int, ...]) -> None:
    if any(not 0 <= side <= LONGEST_SIDE for side in shape):
        raise InputError(
            f"{name}: it declares a shape of {tuple(shape)}, and the limit is {LONGEST_SIDE:,} "
            "rows or columns; check the file"
        )


def check_fits(name: str, size: int) -> None:
    if size > ALWAYS_ALLOWED_BYTES and size > (free := available_memory()):
        raise ResourceError(
            f"{name}: reading it takes {format_size(size)} and {format_size(free)} is free; "
            "save it as NPY or HDF5, which are read in blocks"
        )
