"""Time nlrm beside the paper's algorithm, scikit-learn's NMF and randomized_svd, in one run."""

import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from nlrm_cli.storage.sweep import sweep
from scipy import sparse

from benchmarks import contestants, harness
from benchmarks.contestants import Run
from benchmarks.harness import geometric_mean, print_table, timed
from benchmarks.matrices import Case, speed_cases
from nlrm_cli.model.problem import open_problem
from nlrm_cli.settings import Settings
from nlrm_cli.storage.threads import blas_threads
from nlrm_cli.table import Table

_PLOTTED = ("CBCL, r = 40", "digits, r = 20", "spiky 20,000×2,000, r = 20", "spiky 120×60, r = 20")
_LARGE_ENTRIES = 10_000_000


class Race(NamedTuple):
    title: str
    dense: bool
    ours: Run
    paper: Run | None
    nmf: Run
    converging_nmf: list[Run]
    svd: Run
    svd_alone: Run
    peak_bytes: int
    sweep_share: float | None
    thread_gain: float | None
    stopped_early: list[Run]


def race(case: Case, scratch: Path) -> Race:
    dense = not sparse.issparse(case.a)
    gain = None
    if np.prod(case.a.shape) >= _LARGE_ENTRIES:
        gain = contestants.nlrm(case, threads=1).seconds / contestants.nlrm(case, threads=2).seconds
    limits = (1, 2, 4, 8, 16, 32) if case.title in _PLOTTED else ()
    return Race(
        case.title,
        dense,
        contestants.nlrm(case),
        contestants.paper(case) if dense else None,
        contestants.default_nmf(case),
        contestants.converging_nmf(case),
        contestants.svd(case),
        contestants.svd(case, threads=1),
        peak_bytes(case, scratch),
        sweep_share(case) if dense and case.rank >= 20 else None,
        gain,
        [run for limit in limits if (run := contestants.nlrm(case, max_iter=limit)).stopped],
    )


def peak_bytes(case: Case, scratch: Path) -> int:
    path = scratch / ("a.npz" if sparse.issparse(case.a) else "a.npy")
    (sparse.save_npz if sparse.issparse(case.a) else np.save)(path, case.a)
    return harness.run_command("approximate", path, "-r", case.rank, "-o", scratch / "x").peak_bytes


def sweep_share(case: Case) -> float:
    """A sweep's 6mnr operations a second, over those of a large float32 product, on one core."""
    random = np.random.default_rng(0)
    square = random.random((1500, 1500), np.float32)
    with blas_threads(1), open_problem(Table(case.a), Settings(threads=1)) as problem:
        a = problem.matrix
        u = random.random((a.shape[0], case.rank), np.float32)
        v = random.random((a.shape[1], case.rank))
        works = lambda: sweep(a, u, v, 1.0, np.float32), lambda: square @ square
        # In turns, so that a busy spell slows both.
        sweeping, multiplying = np.min(
            [[timed(work)[0] for work in works] for _ in range(30)], axis=0
        )
    return 6 * a.shape[0] * a.shape[1] * case.rank / sweeping / (2 * len(square) ** 3 / multiplying)


def start_up_ratio(scratch: Path, repeats: int) -> float:
    np.save(scratch / "small.npy", np.random.default_rng(0).random((100, 80)))
    job = ["approximate", scratch / "small.npy", "-r", 10, "-o", scratch / "small"]
    commands = (
        [sys.executable, "-m", "nlrm_cli", *job],
        [sys.executable, "-c", "import numpy, scipy.linalg"],
    )
    ours, bare = np.min(
        [list(map(harness.seconds_to_run, commands)) for _ in range(repeats)], axis=0
    )
    return float(ours / bare)


def report(races: list[Race]) -> None:
    def ratio(run: Run | None, race: Race) -> str:
        return "" if run is None else f"{'> ' * run.stopped}{run.seconds / race.ours.seconds:.3g}×"

    def each(show: Any, race: Race) -> dict[str, object]:
        runs = race.paper, race.nmf, race.converging_nmf[-1], race.svd
        names = "paper", "NMF", "NMF, converged", "randomized_svd"
        return {name: show(run, race) for name, run in zip(names, runs, strict=True)}

    print_table(
        "Time: ours in seconds, the others as multiples of ours",
        [
            {"case": race.title, "nlrm": f"{race.ours.seconds:.3f}"}
            | {"bound": f"{race.ours.bound_seconds:.3f}"}
            | each(ratio, race)
            | {"the same, 1 thread": ratio(race.svd_alone, race)}
            | {"peak MB": f"{race.peak_bytes / 1e6:.0f}"}
            | {"sweep": f"{race.sweep_share:.0%}" if race.sweep_share else ""}
            | {"2 threads": f"{race.thread_gain:.2f}×" if race.thread_gain else ""}
            for race in races
        ],
    )
    print_table(
        "Relative residuals",
        [
            {"case": race.title, "nlrm": f"{race.ours.residual:.6f}"}
            | each(lambda run, _: f"{run.residual:.6f}" if run else "", race)
            for race in races
        ],
    )
    dense = [race for race in races if race.dense]
    measures = {
        "the paper's time over ours": [r.paper.seconds / r.ours.seconds for r in dense if r.paper],
        "default NMF's time over ours": [r.nmf.seconds / r.ours.seconds for r in dense],
        "our time over randomized_svd's": [r.ours.seconds / r.svd.seconds for r in dense],
        "the same, at its better of 1 and all threads": [
            r.ours.seconds / min(r.svd.seconds, r.svd_alone.seconds) for r in dense
        ],
        "the bound's time over the solve's": [r.ours.bound_seconds / r.ours.seconds for r in dense],
        "a sweep's share of float32 multiplication": [
            r.sweep_share for r in dense if r.sweep_share
        ],
        "gain from a second thread": [r.thread_gain for r in dense if r.thread_gain],
    }
    print_table(
        "Over the dense cases",
        [
            {"measure": name, "geometric mean": f"{geometric_mean(values):.3g}"}
            | {"least": f"{min(values):.3g}", "most": f"{max(values):.3g}"}
            for name, values in measures.items()
            if values
        ],
    )


def plot(races: list[Race], path: Path) -> None:
    shown = [race for race in races if race.title in _PLOTTED]
    figure = Figure((3.6 * len(shown), 3.4), dpi=110, layout="constrained")
    for axes, race in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        for label, runs, style, colour in (
            ("nlrm, by --max-iter", [*race.stopped_early, race.ours], "o", "#0072B2"),
            ("paper's algorithm", [race.paper], "s", "#009E73"),
            ("NMF, by step", race.converging_nmf, "-", "#D55E00"),
            ("NMF, default", [race.nmf], "^", "#D55E00"),
            ("randomized_svd (negative)", [race.svd], "x", "black"),
        ):
            points = [(run.seconds, run.residual) for run in runs if run]
            axes.plot(*zip(*points, strict=True), style, color=colour, label=label, markersize=4)
        axes.set(title=race.title, xlabel="seconds", ylabel="relative residual", xscale="log")
        axes.grid(alpha=0.25)
        axes.tick_params(which="minor", labelbottom=False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(path)


def main() -> None:
    arguments = harness.parse_arguments(__doc__, ("races", "start-up"))
    with tempfile.TemporaryDirectory() as scratch:
        if "races" in arguments.only:
            races = [race(c, Path(scratch)) for c in speed_cases(arguments.data, arguments.quick)]
            report(races)
            plot(races, arguments.output / "speed.png")
        if "start-up" in arguments.only:
            ratio = start_up_ratio(Path(scratch), 1 if arguments.quick else 20)
            print(f"The command on a 100×80 file over importing NumPy and SciPy: {ratio:.2f}×")


if __name__ == "__main__":
    main()
