"""An option is one annotated field of a dataclass:

    tol: Annotated[float, Option(SOLVER, "When to stop.", "X", between(0, 1))] = 1e-4

Its flag, help, keyword, docstring, check and report key all come from that line.
"""

import inspect
import math
import numbers
import re
from collections.abc import Callable
from dataclasses import MISSING, dataclass, fields
from functools import partial
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, Self, Union, get_args, get_origin

from nlrm_cli.errors import (
    VALUES,
    OptionError,
    check_between,
    check_choice,
    check_flag,
    check_whole,
)
from nlrm_cli.options.combinations import first_conflict

ARGUMENT = "Arguments"
INPUT = "Input"
MODEL = "Model"
SOLVER = "Solver"
BASELINES = "Baselines"
OUTPUT = "Output"
PYTHON_ONLY = ""
Check = Callable[[str, Any], object]  # of the flag's name and a value that is not None


class Option(NamedTuple):
    heading: str  # in the help
    help: str
    metavar: str | None = None
    check: Check | None = None  # a choice among words needs none
    flags: tuple[str, ...] = ()  # where they are not the keyword with hyphens
    parse: Callable[[str], Any] | None = None  # from the command line's text
    repeats: bool = False  # whether the flag may be given several times
    values: str = ""  # a pattern for the values that messages name, beyond its choices
    report: str | None = None  # the section of the report that has it
    in_python: str = ""  # what the docstring adds to the help


class Declared(NamedTuple):
    name: str
    type: Any
    default: Any
    option: Option

    @property
    def flag(self) -> str:
        return self.option.flags[0] if self.option.flags else "--" + self.name.replace("_", "-")

    @property
    def types(self) -> list[Any]:
        """Those that it takes, apart from None."""
        several = get_origin(self.type) in (Union, UnionType)
        return [
            kind
            for kind in (get_args(self.type) if several else [self.type])
            if kind is not NoneType
        ]

    @property
    def choices(self) -> tuple[str, ...]:
        return tuple(
            x for kind in self.types if get_origin(kind) is Literal for x in get_args(kind)
        )

    def as_json(self, value: Any) -> Any:
        """Return a value as JSON can hold it. A matrix goes by the name of its file."""
        if value is None or isinstance(value, str):
            return value
        if self.types[0] in (bool, int, float):
            return self.types[0](value)
        return getattr(value, "path", None) or "matrix"


def declare(name: str, annotated: Any, default: Any = MISSING) -> Declared:
    return Declared(name, annotated.__origin__, default, annotated.__metadata__[0])


def declared(group: Any) -> list[Declared]:
    return [declare(field.name, field.type, field.default) for field in fields(group)]


@dataclass(frozen=True, eq=False)
class Options:
    """A group of options. Each is checked alone, and then against the others."""

    def __init_subclass__(cls) -> None:
        for declaration in (
            declare(*field) for field in inspect.get_annotations(cls).items() if field[0] != "_"
        ):
            if patterns := [
                *map(re.escape, declaration.choices),
                *filter(None, [declaration.option.values]),
            ]:
                VALUES[declaration.flag[2:]] = "|".join(patterns)

    def __post_init__(self) -> None:
        for declaration in declared(type(self)):
            if (value := getattr(self, declaration.name)) is declaration.default:
                continue
            if declaration.option.check:
                declaration.option.check(declaration.flag, value)
            elif declaration.choices:
                check_choice(declaration.flag, value, declaration.choices)
        if conflict := first_conflict(vars(self)):
            raise OptionError(conflict.message.format_map(vars(self)))

    @classmethod
    def of(cls, *groups: "Options", **changes: Any) -> Self:
        """Return the group with the values that these groups have for its options, and then the
        changes.
        """
        names = {declaration.name for declaration in declared(cls)}
        shared = {name: x for group in groups for name, x in vars(group).items() if name in names}
        return cls(**shared | changes)

    def reported(self, section: str) -> dict[str, Any]:
        in_section = (
            declaration
            for declaration in declared(type(self))
            if declaration.option.report == section
        )
        return {
            declaration.name: declaration.as_json(getattr(self, declaration.name))
            for declaration in in_section
        }

    def changed(self, group: Any) -> list[str]:
        """Return the flags of this group that do not have their defaults."""
        values = (
            (declaration, getattr(self, declaration.name))
            for declaration in declared(group)
            if declaration.option.heading
        )
        return [
            declaration.flag
            for declaration, value in values
            if (value is not None if declaration.default is None else value != declaration.default)
        ]


def switch(heading: str, help: str, **more: Any) -> Option:
    return Option(heading, help, check=check_flag, **more)


def at_least(least: int) -> Check:
    return partial(check_whole, least=least)


def between(low: float, high: float = math.inf) -> Check:
    return partial(check_between, low=low, high=high)


def not_negative(flag: str, value: Any) -> None:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
        raise OptionError(f"{flag} must be a number, 0 or more, not {value!r}")
