"""The errors that the package raises, and the checks of options that raise them.

Each message is one line, fit to show as it is. It is written with the command line's options, and
a Python caller sees them as keywords: `--missing fit` becomes `missing='fit'`.
"""

import math
import numbers
import re
from typing import Any

# A word after an option is its value if it fits that option's pattern, which `options/` enters.
VALUES: dict[str, str] = {}
_SWITCHES = ("header", "row-labels", "follow-links", "transpose", "force")
_SPELLED_OTHERWISE = {"output": "path"}


def as_keywords(message: str) -> str:
    def keyword(match: re.Match[str]) -> str:
        option, _, value = match[1].partition(" ")
        name = _SPELLED_OTHERWISE.get(option, option.removeprefix("no-").replace("-", "_"))
        if option == "no-layer":
            return "no_layer=True"
        if option.startswith("no-"):
            return f"{name}=False"
        if option in _SWITCHES and not message.startswith(" must ", match.end()):
            return f"{name}=True"
        return f"{name}={value!r}" if value else f"`{name}`"

    valued = "".join(rf"{name} (?:{values})(?!\w)|" for name, values in VALUES.items())
    # Not inside a path or a quoted label, which are the user's own text.
    return re.sub(rf"(?<![^\s(])--({valued}[a-z][-a-z0-9]*)(?![\w/]|\.\w)", keyword, message)


class NlrmError(Exception):
    """The base of every error that nlrm raises on purpose."""

    def __str__(self) -> str:
        return as_keywords(message_with_options(self))


class InputError(NlrmError, ValueError):
    """The data cannot be read, or is not a matrix that can be fitted."""


class OptionError(NlrmError, ValueError):
    """An option has a value that makes no sense, alone or for this matrix."""


class OutputError(NlrmError):
    """The result cannot be written where it was asked for."""


class ResourceError(NlrmError):
    """Something that the work needs is lacking: memory, a cluster or an optional package."""


def message_with_options(error: NlrmError) -> str:
    return Exception.__str__(error)


def check_choice(option: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise OptionError(f"{option} must be one of {', '.join(choices)}, not {value!r}")


def check_flag(option: str, value: Any) -> None:
    if isinstance(value, str) or value not in (True, False):
        raise OptionError(f"{option} must be True or False, not {value!r}")


def check_whole(option: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(f"{option} must be a whole number, {least} or more, not {value!r}")


def check_between(option: str, value: Any, low: float, high: float) -> None:
    if not isinstance(value, numbers.Real) or not low < float(value) < high:
        wanted = f"above {low}" if math.isinf(high) else f"between {low} and {high}"
        raise OptionError(f"{option} must be a number {wanted}, not {value!r}")
