"""The time that a run has left, and why a run ended."""

import math
import time
from dataclasses import dataclass, field
from enum import StrEnum


class StopReason(StrEnum):
    TOLERANCE = "tolerance"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"


@dataclass(frozen=True)
class Clock:
    """It starts when it is made."""

    limit: float | None = None  # in seconds
    started: float = field(default_factory=lambda: time.perf_counter())

    @property
    def seconds_left(self) -> float:
        return math.inf if self.limit is None else self.started + self.limit - time.perf_counter()

    def out_of_time(self) -> bool:
        return self.seconds_left <= 0
