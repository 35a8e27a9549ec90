"""The progress line, shown on a terminal only."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from nlrm_cli.options.progress import OnProgress, Progress, ignore_progress


@contextmanager
def progress_display(quiet: bool) -> Iterator[OnProgress]:
    if quiet or not sys.stderr.isatty() or os.environ.get("TERM") == "dumb":
        yield ignore_progress
        return
    from rich import progress as bars
    from rich.console import Console

    display = bars.Progress(
        bars.SpinnerColumn("line"),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True, color_system=None if os.environ.get("NO_COLOR") else "auto"),
        transient=True,
        redirect_stdout=False,
    )
    task = display.add_task("reading", total=None)
    stages = set()

    def show(moment: Progress) -> None:
        display.update(task, description=_describe(moment), refresh=moment.stage not in stages)
        stages.add(moment.stage)

    with display:
        yield show


def _describe(moment: Progress) -> str:
    parts = [moment.stage]
    if moment.iteration is not None:
        parts.append(f"iteration {moment.iteration}")
    if moment.relative_residual is not None:
        parts.append(f"residual {moment.relative_residual:.6g}")
    if moment.seconds_left is not None:
        minutes, seconds = divmod(round(moment.seconds_left), 60)
        parts.append(f"about {minutes}:{seconds:02d} left")
    return ", ".join(parts)
