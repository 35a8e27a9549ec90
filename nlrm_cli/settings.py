"""What a caller may choose about a solve, checked once."""

import math
import numbers
import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict, get_args

from nlrm_cli.errors import OptionError
from nlrm_cli.machine import available_cores, available_memory, parse_size

MethodName = Literal["tangent", "alternating"]
NegativeRule = Literal["error", "clip", "keep"]
MissingRule = Literal["error", "fit", "zero"]

BASELINE_STARTS = 10
BASELINE_MAX_ITER = 2000

# The rest is left to the interpreter, the factors and whatever else the machine is doing.
_SHARE_OF_FREE_MEMORY = 0.7


class Options(TypedDict, total=False):
    """The keyword arguments that every solving function takes. `Settings` has the defaults."""

    method: MethodName
    tol: float
    max_iter: int
    time_limit: float | None
    seed: int
    negative: NegativeRule
    missing: MissingRule
    threads: int | None
    memory: str | int | None
    checkpoint: str | os.PathLike[str] | None
    scheduler: str | None


@dataclass(frozen=True)
class Settings:
    method: MethodName = "tangent"
    tol: float = 1e-4
    max_iter: int = 5000
    time_limit: float | None = None
    seed: int = 0
    negative: NegativeRule = "error"
    missing: MissingRule = "error"
    threads: int | None = None
    memory: str | int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_choice("--method", self.method, get_args(MethodName))
        check_choice("--negative", self.negative, get_args(NegativeRule))
        check_choice("--missing", self.missing, get_args(MissingRule))
        check_between("--tol", self.tol, 0, 1)
        check_whole("--max-iter", self.max_iter, least=1)
        check_whole("--seed", self.seed, least=0)
        if self.time_limit is not None:
            check_between("--time-limit", self.time_limit, 0, math.inf)
        if self.threads is not None:
            check_whole("--threads", self.threads, least=1)
        if self.memory is not None:
            parse_size(self.memory)

    @classmethod
    def of(cls, options: Options) -> "Settings":
        check_names(options, cls)
        return cls(**options)

    @property
    def thread_count(self) -> int:
        return self.threads or available_cores()

    @property
    def memory_budget(self) -> int:
        if self.memory is None:
            return int(available_memory() * _SHARE_OF_FREE_MEMORY)
        return parse_size(self.memory)


def check_names(options: Iterable[str], group: Any) -> None:
    known = [field.name for field in fields(group)]
    for name in options:
        if name not in known:
            raise OptionError(f"there is no option {name!r}; choose from {', '.join(known)}")


def check_choice(option: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise OptionError(f"{option} must be one of {', '.join(choices)}, not {value!r}")


def check_whole(option: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(f"{option} must be a whole number, {least} or more, not {value!r}")


def check_between(option: str, value: Any, low: float, high: float) -> None:
    if not isinstance(value, numbers.Real) or not low < float(value) < high:
        wanted = f"above {low}" if math.isinf(high) else f"between {low} and {high}"
        raise OptionError(f"{option} must be a number {wanted}, not {value!r}")
