"""What a caller may choose about a solve, checked once."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, get_args

from nlrm_cli.errors import check_between, check_choice, check_flag, check_whole
from nlrm_cli.host.machine import available_cores, available_memory, parse_size
from nlrm_cli.options.model import Model

Location = str | os.PathLike[str]
MethodName = Literal["tangent", "alternating"]
NegativeRule = Literal["error", "clip", "keep"]
MissingRule = Literal["error", "fit", "zero"]

BASELINE_STARTS = 10
BASELINE_MAX_ITER = 2000
REFITS = 20

# The rest is left to the interpreter, the factors and whatever else the machine is doing.
_SHARE_OF_FREE_MEMORY = 0.7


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
    checkpoint: Location | None = None
    scheduler: str | None = None
    bound: bool = True
    model: Model = field(default_factory=Model)

    def __post_init__(self) -> None:
        check_choice("--method", self.method, get_args(MethodName))
        check_choice("--negative", self.negative, get_args(NegativeRule))
        check_choice("--missing", self.missing, get_args(MissingRule))
        check_between("--tol", self.tol, 0, 1)
        check_whole("--max-iter", self.max_iter, least=1)
        check_whole("--seed", self.seed, least=0)
        check_flag("--bound", self.bound)
        self.model.check_entries_rule(self.negative)
        if self.time_limit is not None:
            check_between("--time-limit", self.time_limit, 0, math.inf)
        if self.threads is not None:
            check_whole("--threads", self.threads, least=1)
        if self.memory is not None:
            parse_size(self.memory)

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Settings":
        """From those of a function's arguments that are options of the solver or the model."""

        def among(group: Any) -> dict[str, Any]:
            return {f.name: arguments[f.name] for f in fields(group) if f.name in arguments}

        return cls(**among(cls), model=Model(**among(Model)))

    def changed_options(self) -> list[str]:
        """Those that do not have their defaults."""
        pairs = (self, Settings()), (self.model, Model())
        return [
            "--" + f.name.replace("_", "-")
            for ours, usual in pairs
            for f in fields(usual)
            if f.name != "model" and _differs(getattr(ours, f.name), getattr(usual, f.name))
        ]

    def unlimited(self) -> "Settings":
        """For the trial fits that choose a rank, which a limit must not sway."""
        steps = max(self.max_iter, Settings.max_iter)
        return replace(self, checkpoint=None, time_limit=None, max_iter=steps)

    def with_shrink_or_none(self) -> "Settings":
        """The shrinkage that was asked for, but never one chosen on held-out entries."""
        return replace(self, model=replace(self.model, shrink=self.model.shrink or 0.0))

    @cached_property
    def thread_count(self) -> int:
        return self.threads or available_cores()

    @property
    def memory_budget(self) -> int:
        if self.memory is None:
            return int(available_memory() * _SHARE_OF_FREE_MEMORY)
        return parse_size(self.memory)


def _differs(value: Any, default: Any) -> bool:
    return value is not None if default is None else bool(value != default)
