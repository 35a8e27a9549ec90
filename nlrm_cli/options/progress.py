"""What the library tells a caller while it works."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """One moment of a run. A field is None where the stage has no such figure."""

    stage: str
    iteration: int | None = None
    relative_residual: float | None = None
    seconds_left: float | None = None


OnProgress = Callable[[Progress], None]


def ignore_progress(progress: Progress) -> None:
    """The callback of a caller who does not watch."""


class Stopwatch(dict[str, float]):
    """The seconds that each stage took."""

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self[stage] = self.get(stage, 0) + time.perf_counter() - began
