"""Time nlrm beside scikit-learn's NMF and randomized_svd, in one run."""

import sys
from argparse import Namespace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks import contestants, harness
from benchmarks.harness import geometric_mean, in_turns, print_table
from benchmarks.matrices import BESIDE_R, cell_counts, divergence, load, made_cases, real_cases
from nlrm_cli import load_result
from nlrm_cli.kernels import products as kernels
from nlrm_cli.kernels.blocks import padded
from nlrm_cli.kernels.tiled import Tiled
from nlrm_cli.model.problem import open_problem
from nlrm_cli.options.settings import Settings
from nlrm_cli.storage.signs import least_entries
from nlrm_cli.table import Table

_CONTESTANTS = {
    "`approximate`": contestants.nlrm,
    "`randomized_svd`": contestants.svd,
    "`parts`": contestants.nlrm_parts,
    "NMF": contestants.default_nmf,
}
_PAIRS = ("`approximate`", "`randomized_svd`"), ("`approximate`", "NMF"), ("`parts`", "NMF")


def races(arguments: Namespace, scratch: Path) -> None:
    rows = []
    dense = []
    real = () if arguments.quick else real_cases(arguments.data)
    for case in chain(real, made_cases(arguments.data, arguments.quick)):
        if case.name in BESIDE_R:
            continue
        runs = {name: run(case) for name, run in _CONTESTANTS.items()}
        rows.append(
            {"case": case.title}
            | {name: f"{run.seconds:.2g} ({run.residual:.5f})" for name, run in runs.items()}
            | {"gap": f"{runs['`approximate`'].report['optimality_gap']:.2%}"}
        )
        if case.real and not sparse.issparse(case.a):
            dense.append(runs)
    print_table("Beside scikit-learn", rows)
    ratios = {
        f"{ours} over {theirs}": [runs[ours].seconds / runs[theirs].seconds for runs in dense]
        for ours, theirs in _PAIRS
    }
    print_table(
        "Over the real dense sets",
        [
            {"time of": name, "geometric mean": f"{geometric_mean(values):.2f}"}
            | {"least": f"{min(values):.2f}", "most": f"{max(values):.2f}"}
            for name, values in ratios.items()
            if values
        ],
    )


def counts(arguments: Namespace, scratch: Path) -> None:
    """Both commands under KL, each in a process of its own."""
    if not (path := harness.find_file(arguments.data, "pbmc_facs.h5ad")):
        return
    a = load(path, keep_sparse=True)
    rows = []
    for command, more in ("approximate", ()), ("parts", ("--refits", 0)):
        run = harness.run_command(
            command, path, "-r", 6, "--loss", "kl", *more, "-o", scratch / "fit.h5"
        )
        fit = load_result(scratch / "fit.h5")
        left, right = (fit.W, fit.H) if more else (fit.U * fit.s, fit.Vt)
        value = divergence(a, left, right[:, right.any(axis=0)])
        rows.append(
            {
                "method": f"`nlrm {command}`",
                "seconds": f"{run.seconds:.1f}",
                "KL divergence": f"{value:,.0f}",
                "peak MB": f"{run.peak_bytes / 1e6:.0f}",
            }
        )
    seconds, factors = harness.at_better_threads(lambda: contestants.kl_nmf(a, 6))
    rows.append(
        {
            "method": "scikit-learn's KL NMF",
            "seconds": f"{seconds:.1f}",
            "KL divergence": f"{divergence(a, *factors):,.0f}",
            "peak MB": "",
        }
    )
    print_table("pbmc_facs, KL, r = 6", rows)


def products(arguments: Namespace, scratch: Path) -> None:
    """A V and Aᵀ U together, in float32."""
    random = np.random.default_rng(0)
    rows = []
    for case in () if arguments.quick else real_cases(arguments.data):
        if not sparse.issparse(case.a):
            continue
        tiled = Tiled.of(a := case.a.astype(np.float32))
        row = {"data": case.name}
        for width in 8, 32, 64:
            u, v = (random.random((length, width), np.float32) for length in a.shape)
            works = [
                partial(lambda a, u, v: (a @ v, a.T @ u), a, u, v),
                partial(kernels.products, tiled, u, v),
            ]
            theirs, ours = in_turns(works, 10)
            row[f"{width} columns"] = f"{theirs / ours:.1f}×"
        rows.append(row)
    print_table("Sparse products beside SciPy's", rows)


def scan(arguments: Namespace, scratch: Path) -> None:
    """The sign scan's 2mnr operations a second, over those of a large float32 product."""
    random = np.random.default_rng(0)
    rows = []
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
    print_table("The search for negative entries", rows)


def cells(arguments: Namespace, scratch: Path) -> None:
    """The whole command, on generated single-cell counts and on a tenth of them."""
    import anndata

    counts = cell_counts(*((1000, 300) if arguments.quick else (100_000, 20_000)))
    rows = []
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
    harness.run_parts(__doc__, races, counts, products, scan, cells, start_up)
