"""Whole commands as users time them, and the solvers beside R's irlba and RcppML."""

import os
import resource
import subprocess
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse
from threadpoolctl import threadpool_limits

from benchmarks.contestants import nmf, svd_factors
from benchmarks.harness import find_file, peer_with, print_table, run_command, run_parts
from benchmarks.matrices import BESIDE_R, Case, real_cases, relative_residual, resampled_cells
from nlrm_cli import approximate, parts

_SEEDS = 3
_SAMSON = "--dataset Y --axis columns --image-shape 95x95"
# The name of the data, its file, the command, and options that only say how to read it.
_COMMANDS = (
    ("pbmc_facs", "pbmc_facs.h5ad", "approximate -r 30 --normalize --log1p", ""),
    ("30,000 cells", "", "approximate -r 30 --normalize --log1p", ""),
    ("pbmc_facs", "pbmc_facs.h5ad", "parts -r 6 --loss kl", ""),
    ("Samson", "Samson.mat", "parts -r 3 --min-volume", _SAMSON),
    ("Reuters", "Reuters21578.mat", "parts -r 20", "--dataset fea"),
)


def whole(arguments: Namespace, scratch: Path) -> None:
    if not (cells := find_file(arguments.data, "pbmc_facs.h5ad")):
        return
    resampled_cells(cells, 30_000).write_h5ad(many := scratch / "cells.h5ad")
    rows = []
    for name, file, command, reading in _COMMANDS:
        path = find_file(arguments.data, file) if file else many
        words = *command.split(), path, *reading.split(), "-o", scratch / "fit", "--threads"
        turns = [[_with_cpu(*words, threads) for threads in (1, 2)] for _ in range(3)]
        (cpu, one), (_, two) = (
            min(runs, key=lambda run: run[1].seconds) for runs in zip(*turns, strict=True)
        )
        refits = [run.report["seconds"].get("refits") for run in (one, two)]
        rows.append(
            {
                "data": name,
                "command": f"`{command}`",
                "CPU s, one thread": f"{cpu:.1f}",
                "seconds, two threads": f"{two.seconds:.1f}",
                "gain": f"{one.seconds / two.seconds:.2f}×",
                "on the refits": f"{refits[0] / refits[1]:.2f}×" if refits[0] else "",
                "peak MB": f"{two.peak_bytes / 1e6:.0f}",
            }
        )
    print_table("Whole commands", rows)


def _with_cpu(*words: object) -> tuple[float, Any]:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    run = run_command(*words)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, run


def beside_r(arguments: Namespace, scratch: Path) -> None:
    rscript = peer_with(arguments, "-e", "library(irlba); library(RcppML)")
    contestants = {
        "`approximate`": partial(_ours, approximate),
        "irlba": rscript and partial(_in_r, rscript, "irlba", scratch),
        "`randomized_svd`": partial(_in_python, svd_factors, _SEEDS),
        "`parts`": partial(_ours, partial(parts, refits=0)),
        "RcppML": rscript and partial(_in_r, rscript, "RcppML", scratch),
        "NMF": partial(_in_python, nmf, 1),
    }
    rows = {name: {"method": name} for name, run in contestants.items() if run}
    for case in real_cases(arguments.data):
        if case.name in BESIDE_R:
            io.mmwrite(scratch / "a.mtx", sparse.coo_array(case.a))
            for name, row in rows.items():
                medians = np.median(contestants[name](case), axis=0)
                row[case.title] = "{:.2f} ({:.5f})".format(*medians)
    print_table("Beside R", [row for row in rows.values() if len(row) > 1])


def _in_python(fit: Callable[..., Any], count: int, case: Case) -> list[tuple[float, float]]:
    runs = []
    for _ in range(count):
        time.sleep(0.2)
        with threadpool_limits(1):
            began = time.process_time()
            factors = fit(case.a, case.rank)
            runs.append((time.process_time() - began, relative_residual(case.a, *factors)))
    return runs


def _ours(fit: Callable[..., Any], case: Case) -> list[tuple[float, float]]:
    runs = []
    for seed in range(_SEEDS):
        began = time.process_time()
        answer = fit(case.a, case.rank, threads=1, seed=seed)
        seconds = time.process_time() - began
        x = (answer.U * answer.s, answer.Vt) if fit is approximate else (answer.W, answer.H)
        runs.append((seconds, relative_residual(case.a, *x)))
        time.sleep(0.2)  # BLAS's idle threads spin for a while, and would count as ours
    return runs


def _in_r(rscript: str, method: str, scratch: Path, case: Case) -> list[tuple[float, float]]:
    script = Path(__file__).parent / "peers" / "irlba_and_rcppml.R"
    output = scratch / "factors"
    given = method, scratch / "a.mtx", case.rank, not sparse.issparse(case.a), output
    alone = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    subprocess.run([rscript, script, *map(str, given)], check=True, env=alone)
    runs = []
    for numbers in np.fromfile(output).reshape(_SEEDS, -1):
        left, right = (
            side.reshape(case.rank, -1)
            for side in np.split(numbers[1:], [case.rank * case.a.shape[0]])
        )
        runs.append((numbers[0], relative_residual(case.a, left.T, right)))
    return runs


if __name__ == "__main__":
    run_parts(__doc__, whole, beside_r)
