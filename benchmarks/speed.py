"""Time nlrm beside scikit-learn's NMF and randomized_svd, in one run."""

import sys
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from benchmarks import contestants, harness
from benchmarks.contestants import Run
from benchmarks.harness import geometric_mean, in_turns, print_table
from benchmarks.matrices import Case, cell_counts, made_cases, real_cases
from nlrm_cli import approximate
from nlrm_cli.kernels.blocks import padded
from nlrm_cli.model.problem import open_problem
from nlrm_cli.options.settings import Settings
from nlrm_cli.storage.signs import least_entries
from nlrm_cli.table import Table

_LARGE_ENTRIES = 10_000_000


class Race(NamedTuple):
    title: str
    group: str
    ours: Run
    nmf: Run
    svd: Run
    thread_gain: float | None


def race(case: Case) -> Race:
    group = "made" if not case.real else "real sparse" if sparse.issparse(case.a) else "real dense"
    ours, gain = contestants.nlrm(case), None
    if np.prod(case.a.shape) >= _LARGE_ENTRIES:
        works = [partial(approximate, case.a, case.rank, threads=count) for count in (1, 2)]
        alone, together = in_turns(works, 3)
        gain = alone / together
    return Race(case.title, group, ours, contestants.default_nmf(case), contestants.svd(case), gain)


def races(arguments: Namespace, scratch: Path) -> None:
    cases = (
        case
        for cases in (real_cases(arguments.data), made_cases(arguments.data, arguments.quick))
        for case in cases
    )
    found = [race(case) for case in cases if not (arguments.quick and case.real)]
    for group in "real dense", "real sparse", "made":
        rows = [_row(race) for race in found if race.group == group]
        print_table(f"{group.capitalize()}: seconds (relative residual)", rows)
    dense = [race for race in found if race.group == "real dense"]
    measures = {
        "default NMF's time over ours": [r.nmf.seconds / r.ours.seconds for r in dense],
        "our time over randomized_svd's": [r.ours.seconds / r.svd.seconds for r in dense],
    }
    print_table(
        "Over the real dense sets",
        [
            {"measure": name, "geometric mean": f"{geometric_mean(values):.2f}"}
            | {"least": f"{min(values):.2f}", "most": f"{max(values):.2f}"}
            for name, values in measures.items()
            if values
        ],
    )
    print_table(
        "A second thread",
        [{"case": r.title, "gain": f"{r.thread_gain:.2f}×"} for r in found if r.thread_gain],
    )


def _row(race: Race) -> dict[str, object]:
    runs = {"nlrm": race.ours, "NMF": race.nmf, "randomized_svd": race.svd}
    report = race.ours.report
    return (
        {"case": race.title}
        | {name: f"{run.seconds:.3g} ({run.residual:.6f})" for name, run in runs.items() if run}
        | {
            "solver": f"{report['solver']}, {report['iterations']}",
            "gap": f"{report['optimality_gap']:.2%}",
        }
    )


def scan(arguments: Namespace, scratch: Path) -> None:
    """The sign scan's 2mnr operations a second, over those of a large float32 product."""
    random, rows = np.random.default_rng(0), []
    m, n, side = (300, 200, 100) if arguments.quick else (20_000, 10_000, 2000)
    square = random.random((side, side), np.float32)
    a = sparse.eye_array(m, n) + sparse.eye_array(m, n, k=n - m)
    with open_problem(Table(a), Settings(threads=1)) as problem:
        m, n = problem.matrix.shape
        for rank in 10, 20, 40:
            u, v = (random.standard_normal((length, rank)) for length in (m, n))
            u[:, 0] = v[:, 0] = (9 * rank) ** 0.25  # so that about one entry in 700 is negative
            factors = (padded(u, np.float32), padded(v, np.float32))
            scales = (np.ones(m, np.float32), np.ones(n, np.float32))
            scan = partial(least_entries, problem.matrix, *factors, scales, rank, (4, 4))
            scanning, multiplying = in_turns([scan, partial(np.matmul, square, square)], 10)
            rows.append(
                {"rank": rank, "share": f"{m * n * rank / scanning / (side**3 / multiplying):.0%}"}
            )
    print_table("The sign scan beside float32 matrix multiplication, on one thread", rows)


def cells(arguments: Namespace, scratch: Path) -> None:
    """The whole command, on generated single-cell counts and on a tenth of them."""
    import anndata

    counts, rows = cell_counts(*((1000, 300) if arguments.quick else (100_000, 20_000))), []
    for part in counts[: counts.shape[0] // 10], counts:
        anndata.AnnData(part).write_h5ad(path := scratch / "cells.h5ad")
        size = part.data.nbytes + part.indices.nbytes + part.indptr.nbytes
        run = harness.run_command(
            "approximate", path, "-r", 20, "--normalize", "--log1p", "-o", scratch / "fit"
        )
        rows.append(
            {"cells × genes": "{:,} × {:,}".format(*part.shape), "sparse MB": f"{size / 1e6:.0f}"}
            | {"seconds": f"{run.seconds:.1f}", "iterations": run.report["iterations"]}
            | {
                "peak MB": f"{run.peak_bytes / 1e6:.0f}",
                "gap": f"{run.report['optimality_gap']:.2%}",
            }
        )
    print_table("Generated single cells, r = 20, with `--normalize --log1p`", rows)


def start_up(arguments: Namespace, scratch: Path) -> None:
    np.save(scratch / "small.npy", np.random.default_rng(0).random((100, 80)))
    nlrm = [sys.executable, "-m", "nlrm_cli"]
    commands = {
        "`nlrm --help`": [*nlrm, "--help"],
        "`nlrm approximate` on a 100×80 file": [
            *nlrm,
            "approximate",
            scratch / "small.npy",
            "-r",
            10,
            "-o",
            scratch / "small",
        ],
        "importing NumPy and `scipy.linalg`": [sys.executable, "-c", "import numpy, scipy.linalg"],
    }
    turns = [
        list(map(harness.seconds_to_run, commands.values()))
        for _ in range(1 if arguments.quick else 10)
    ]
    times = zip(commands, np.min(turns, axis=0), strict=True)
    print_table(
        "Starting", [{"command": name, "seconds": f"{seconds:.2f}"} for name, seconds in times]
    )


if __name__ == "__main__":
    harness.run_parts(__doc__, races, scan, cells, start_up)
