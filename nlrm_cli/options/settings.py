"""What a caller may choose about a solve."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal, Self

from nlrm_cli.host.machine import available_cores, available_memory, parse_size
from nlrm_cli.options.declaring import (
    INPUT,
    PYTHON_ONLY,
    SOLVER,
    Option,
    Options,
    at_least,
    between,
    switch,
)
from nlrm_cli.options.model import Model
from nlrm_cli.options.progress import OnProgress, ignore_progress

Location = str | os.PathLike[str]
MethodName = Literal["tangent", "alternating"]
NegativeRule = Literal["error", "clip", "keep"]
MissingRule = Literal["error", "fit", "zero"]

# The rest is left to the interpreter, the factors and whatever else the machine is doing.
_SHARE_OF_FREE_MEMORY = 0.7


@dataclass(frozen=True, eq=False, kw_only=True)
class Running(Options):
    negative: Annotated[
        NegativeRule, Option(INPUT, "Negative entries: refuse, read as zero, or fit as they are.")
    ] = "error"
    missing: Annotated[
        MissingRule, Option(INPUT, "Missing entries: refuse, fit around them, or read as zero.")
    ] = "error"
    threads: Annotated[int | None, Option(SOLVER, "Default: all cores.", "N", at_least(1))] = None
    memory: Annotated[
        str | int | None,
        Option(
            SOLVER,
            "Read larger files in blocks. Such as 500M; default: 70% of what is free.",
            "SIZE",
            lambda flag, size: parse_size(size),
        ),
    ] = None
    progress: Annotated[
        OnProgress | None, Option(PYTHON_ONLY, "Is given a `Progress` at each stage and iteration.")
    ] = None

    @property
    def announce(self) -> OnProgress:
        return self.progress or ignore_progress


@dataclass(frozen=True, eq=False, kw_only=True)
class Solving(Running):
    method: Annotated[
        MethodName,
        Option(SOLVER, "alternating is the paper's algorithm, and much slower.", report="run"),
    ] = "tangent"
    tol: Annotated[
        float,
        Option(
            SOLVER,
            "Stop once the error falls by less than this share.",
            "X",
            between(0, 1),
            report="run",
        ),
    ] = 1e-4
    max_iter: Annotated[
        int, Option(SOLVER, "The most iterations for one solve.", "N", at_least(1))
    ] = 5000
    time_limit: Annotated[
        float | None,
        Option(
            SOLVER, "Stop each solve's iterations after this many seconds.", "SECONDS", between(0)
        ),
    ] = None
    seed: Annotated[
        int, Option(SOLVER, "For every random choice.", "N", at_least(0), report="run")
    ] = 0
    checkpoint: Annotated[
        Location | None, Option(SOLVER, "Save progress here, and resume from it.", "FILE")
    ] = None
    scheduler: Annotated[
        str | None,
        Option(SOLVER, "Run on this Dask cluster; local starts one.", "ADDRESS", values="local"),
    ] = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitting(Solving, Model):
    """All that shapes a fit: the model, and how it is solved."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings(Fitting):
    bound: Annotated[
        bool, switch(SOLVER, "Whether to prove how near the best possible the fit is.")
    ] = True

    def unlimited(self) -> Self:
        """Return the settings for the trial fits that choose a rank, which no limit may sway."""
        steps = max(self.max_iter, Settings.max_iter)
        return replace(self, checkpoint=None, time_limit=None, max_iter=steps)

    def with_shrink_or_none(self) -> Self:
        """Return settings that keep a given shrinkage, but choose none on held-out entries."""
        return replace(self, shrink=self.shrink or 0.0)

    @cached_property
    def thread_count(self) -> int:
        return self.threads or available_cores()

    @property
    def memory_budget(self) -> int:
        if self.memory is None:
            return int(available_memory() * _SHARE_OF_FREE_MEMORY)
        return parse_size(self.memory)
