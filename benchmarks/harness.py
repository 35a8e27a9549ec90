"""What the benchmarks share: their arguments, clocks, peak memory and tables."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from nlrm_cli.host.machine import available_cores
from nlrm_cli.kernels.core import describe

_MOST_RUNS = 9
_SECONDS_FOR_RUNS = 3.0
# The kernel's own record of this process's peak. `ru_maxrss` would include the parent's.
_MEASURED_RUN = """
import atexit, sys
atexit.register(lambda: print(open("/proc/self/status").read(), file=sys.stderr))
from nlrm_cli.commands.main import main
main()
"""


class CommandRun(NamedTuple):
    report: dict[str, Any]
    seconds: float
    peak_bytes: int


def parse_arguments(description: str | None, parts: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, help="a folder that holds the real data sets")
    parser.add_argument("--output", type=Path, default=Path("benchmark-output"))
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument(
        "--peers",
        nargs="+",
        default=[],
        metavar="PROGRAM",
        help="Pythons that have SigProfilerAssignment or cNMF, and an Rscript that has irlba and "
        "RcppML",
    )
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the benchmark")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    print(f"{_processor()}, {available_cores()} cores, NumPy {np.__version__}, {describe()}\n")
    return arguments


def find_file(folder: Path | None, name: str) -> Path | None:
    return next(folder.rglob(name), None) if folder else None


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    outcome = work()
    return time.perf_counter() - began, outcome


def best_of(work: Callable[[], Any]) -> tuple[float, Any]:
    """The quickest of several runs, since noise only ever adds time."""
    time.sleep(0.2)  # BLAS's idle threads spin for a while, and would slow the next contestant
    runs = [timed(work)]
    while len(runs) < _MOST_RUNS and sum(seconds for seconds, _ in runs) < _SECONDS_FOR_RUNS:
        runs.append(timed(work))
    return min(runs, key=lambda run: run[0])


def in_turns(works: Sequence[Callable[[], Any]], rounds: int) -> Any:
    """The quickest time of each. They take turns, so that a busy spell slows them all."""
    return np.min([[timed(work)[0] for work in works] for _ in range(rounds)], axis=0)


def at_better_threads(work: Callable[[], Any]) -> tuple[float, Any]:
    """A peer is often quicker with one thread than with all, so it gets whichever suits it."""
    with threadpool_limits(1):
        alone = best_of(work)
    return min(alone, best_of(work), key=lambda run: run[0])


def run_parts(description: str | None, *parts: Callable[[argparse.Namespace, Path], None]) -> None:
    """Each part gets the arguments and a scratch folder."""
    by_name = {part.__name__: part for part in parts}
    arguments = parse_arguments(description, list(by_name))
    for name in arguments.only:
        with tempfile.TemporaryDirectory(dir=arguments.output) as scratch:
            by_name[name](arguments, Path(scratch).resolve())


def run_command(*arguments: object) -> CommandRun:
    """Run `nlrm ... --json` in a process of its own. Peak memory needs Linux."""
    command = [sys.executable, "-c", _MEASURED_RUN, *map(str, arguments), "--json"]
    seconds, done = timed(lambda: subprocess.run(command, capture_output=True, text=True))
    if done.returncode:
        raise RuntimeError(done.stderr.partition("Name:")[0])
    peak = re.search(r"VmHWM:\s+(\d+) kB", done.stderr)
    return CommandRun(json.loads(done.stdout), seconds, int(peak[1]) * 1024 if peak else 0)


def seconds_to_run(command: Sequence[object]) -> float:
    """As a user's shell would run it, with compiled modules cached."""
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    words = list(map(str, command))
    return timed(lambda: subprocess.run(words, env=environment, capture_output=True, check=True))[0]


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def print_table(title: str, rows: Sequence[dict[str, object]]) -> None:
    """As Markdown, ready for the docs."""
    if not rows:
        return
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    print(f"## {title}\n")
    print(*("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n")
    print(flush=True)


def _processor() -> str:
    description = Path("/proc/cpuinfo")
    match = description.exists() and re.search(r"model name\s*: (.*)", description.read_text())
    return match[1] if match else platform.machine()


def peer_with(arguments: argparse.Namespace, *probe: str) -> str | None:
    """The first of the peers' programs that runs these arguments without an error."""
    return next(
        (
            peer
            for peer in arguments.peers
            if not subprocess.run([peer, *probe], capture_output=True).returncode
        ),
        None,
    )
