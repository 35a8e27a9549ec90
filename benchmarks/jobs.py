"""Each field's own job as a whole command, scored against the truth and beside the field's tool."""

import subprocess
from argparse import Namespace
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import scipy.io
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score

from benchmarks.contestants import nmf
from benchmarks.harness import (
    CommandRun,
    find_file,
    peer_with,
    print_table,
    run_command,
    run_parts,
    timed,
)
from benchmarks.matrices import resampled_cells, tumours
from nlrm_cli import load_result, parts

_PEERS = Path(__file__).with_name("peers")


def known_signatures(arguments: Namespace, scratch: Path) -> None:
    if not (path := find_file(arguments.data, "tumours900.csv")):
        return
    known = path.with_name("tumours900_signatures.csv")
    counts, catalogue, truth = tumours(path)
    rows = []

    def add(
        name: str, estimated: np.ndarray, seconds: float | None, true: np.ndarray = truth
    ) -> None:
        ours = estimated >= 0.5
        theirs = true > 0
        f1 = np.mean(2 * (ours & theirs).sum(0) / (ours.sum(0) + theirs.sum(0)))
        distance = np.mean(np.abs(estimated - true).sum(0) / true.sum(0))
        rows.append(
            {
                "run": name,
                "F1": f"{f1:.3f}",
                "distance": f"{distance:.3f}",
                "seconds": f"{seconds:.1f}" if seconds else "",
            }
        )

    pd.concat([counts.add_suffix(f".{k}") for k in range(10)], axis=1).to_csv(scratch / "more.csv")
    shared = (
        "--axis",
        "columns",
        "--loss",
        "kl",
        "--known",
        known,
        "--threads",
        1,
        "-o",
        scratch / "fit",
    )
    for file, select, copies in (
        (path, "each", 1),
        (path, "pooled", 1),
        (scratch / "more.csv", "pooled", 10),
    ):
        seconds = run_command("parts", file, "--select", select, *shared).seconds
        add(
            f"`--select {select}`, {900 * copies:,} tumours",
            load_result(scratch / "fit").H,
            seconds,
            np.tile(truth, copies),
        )
    random = np.random.default_rng(0)
    few = counts.apply(lambda tumour: random.multinomial(100, tumour / tumour.sum()))
    thinned = 100 * truth / truth.sum(axis=0)
    for select in "each", "pooled":
        add(
            f"`--select {select}`, 100 mutations each",
            parts(few, known=catalogue, loss="kl", select=select).H,
            None,
            thinned,
        )
    if python := peer_with(arguments, "-c", "import SigProfilerAssignment"):
        for name, table, true in (
            ("900 tumours", counts, truth),
            ("100 mutations each", few, thinned),
        ):
            files = scratch / "samples.txt", scratch / "signatures.txt"
            for frame, file in zip((table, catalogue), files, strict=True):
                labels = pd.Index(
                    [f"{around[0]}[{change}]{around[2]}" for change, around in frame.index],
                    name="MutationType",
                )
                frame.set_axis(labels).sort_index().to_csv(file, sep="\t")
            command = [python, _PEERS / "sigprofiler.py", *files, scratch / "peer"]
            seconds = timed(
                lambda command=command: subprocess.run(command, check=True, capture_output=True)
            )[0]
            estimated = pd.read_csv(
                next((scratch / "peer").rglob("*_Activities.txt")), sep="\t", index_col=0
            )
            add(
                f"SigProfilerAssignment, {name}",
                estimated.T.reindex(catalogue.columns, fill_value=0).to_numpy(float),
                seconds,
                true,
            )
    print_table("Known signatures, on one thread", rows)


def new_signatures(arguments: Namespace, scratch: Path) -> None:
    if not (path := find_file(arguments.data, "tumours540.csv")):
        return
    run = run_command(
        "parts",
        path,
        "--axis",
        "columns",
        "--loss",
        "kl",
        "-r",
        "auto",
        "--min-volume",
        "--refits",
        0,
        "-o",
        scratch / "fit.h5",
    )
    truth = pd.read_csv(path.with_name("tumours540_signatures.csv"), index_col=[0, 1]).to_numpy()
    near = _cosines(truth.T, load_result(scratch / "fit.h5").W.T) >= 0.9
    f1 = 2 * near[linear_sum_assignment(near, maximize=True)].sum() / sum(near.shape)
    print_table(
        "New signatures",
        [
            {
                "found": near.shape[1],
                "true": len(near),
                "F1": f"{f1:.2f}",
                "seconds": f"{run.seconds:.0f}",
            }
        ],
    )


def library(arguments: Namespace, scratch: Path) -> None:
    """Nine spectra of a library are mixed by given maps, under noise at 30 dB."""
    if not (path := find_file(arguments.data, "USGS_1995_Library.mat")):
        return
    table = scipy.io.loadmat(path)["datalib"]
    spectra = table[np.argsort(table[:, 0]), 3:].T
    apart = _cosines(spectra, spectra) <= np.cos(np.radians(4.44))
    kept = [0]
    for k in range(len(spectra)):
        if apart[k, kept].all():
            kept.append(k)
    np.save(scratch / "library.npy", spectra := spectra[kept])
    random = np.random.default_rng(0)
    rows = []
    members = random.choice(len(spectra), 9, replace=False)
    maps = scipy.io.loadmat(path.with_name("nine_maps.mat"))["X"].T
    clean = maps @ spectra[members]
    for copies in 1, 100:
        shape = copies * len(clean), clean.shape[1]
        scene = np.lib.format.open_memmap(scratch / "flat.npy", "w+", np.float32, shape)
        for run in scene.reshape(copies, *clean.shape):
            run[:] = clean + random.normal(0, np.sqrt((clean**2).mean() / 1000), clean.shape)
        scene.flush()
        known = "--known", scratch / "library.npy", "--select", "common", "--memory", "500M"
        run = run_command(
            "parts",
            scratch / "flat.npy",
            *known,
            "--axis",
            "rows",
            "--negative",
            "keep",
            "-o",
            scratch / "fit",
        )
        fit = load_result(scratch / "fit")
        errors = np.zeros((len(maps), len(spectra)))
        chosen = [part["known"] for part in fit.report["parts"]]
        errors[:, chosen] = fit.W[: len(maps)] / spectra[chosen].sum(axis=1)
        errors[:, members] -= maps
        decibels = 20 * np.log10(np.linalg.norm(maps) / np.linalg.norm(errors))
        rows.append(
            {"pixels": f"{len(fit.W):,}", "kept": fit.rank, "decibels": f"{decibels:.1f}"}
            | _cost(run)
        )
    print_table(f"Nine of {len(spectra)} spectra", rows)


def materials(arguments: Namespace, scratch: Path) -> None:
    if not (path := find_file(arguments.data, "Samson.mat")):
        return
    scene = scipy.io.loadmat(path)
    rows = []

    def add(name: str, spectra: np.ndarray, amounts: np.ndarray) -> None:
        angles = np.degrees(np.arccos(_cosines(scene["GT"], spectra.T).clip(max=1)))
        match = linear_sum_assignment(angles)
        sizes = amounts.T * np.linalg.norm(spectra, axis=0)
        fractions = sizes[:, match[1]] / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)
        errors = fractions - scene["S_GT"].reshape(-1, 3, order="F")
        rows.append(
            {
                "run": name,
                "degrees from the true spectra": f"{angles[match].mean():.1f}",
                "error of the fractions": f"{np.sqrt((errors**2).mean()):.1%}",
            }
        )

    for more in "", " --min-volume", " --min-volume --purest":
        options = f"--dataset Y --axis columns -r 3 --refits 0{more}"
        run_command("parts", path, *options.split(), "-o", scratch / "fit.h5")
        add(f"`parts{more}`", (fit := load_result(scratch / "fit.h5")).W, fit.H)
    add("scikit-learn's NMF", *nmf(scene["Y"].astype(float), 3))
    print_table("Samson", rows)


def batches(arguments: Namespace, scratch: Path) -> None:
    if not (path := find_file(arguments.data, "cell_lines.h5ad")):
        return
    lines = anndata.read_h5ad(path).obs["line"]
    rows = []

    def add(name: str, usages: np.ndarray, seconds: float) -> None:
        rows.append(
            {
                "run": name,
                "Rand index": f"{adjusted_rand_score(lines, usages.argmax(axis=1)):.2f}",
                "seconds": f"{seconds:.0f}",
            }
        )

    for name, more in ("`--batch batch`", ("--batch", "batch")), ("without it", ()):
        run = run_command(
            "parts",
            path,
            "-r",
            5,
            "--scale",
            "overdispersed",
            "--variable-features",
            2000,
            *more,
            "-o",
            scratch / "fit",
        )
        add(name, load_result(scratch / "fit").fractions, run.seconds)
    if python := peer_with(arguments, "-c", "import cnmf"):
        command = [python, _PEERS / "run_cnmf.py", path, "5", scratch]
        seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]
        add(
            "cNMF with Harmony, 20 runs",
            pd.read_csv(scratch / "usages.csv", index_col=0).to_numpy(),
            seconds,
        )
    print_table("Five cell lines in three batches", rows)


def one_batch(arguments: Namespace, scratch: Path) -> None:
    if not (path := find_file(arguments.data, "pbmc_facs.h5ad")):
        return
    cells = anndata.read_h5ad(path)
    fit = parts(cells, 6, scale="overdispersed", variable_features=2000, refits=0)
    index = adjusted_rand_score(cells.obs["subpop"], fit.fractions.argmax(axis=1))
    print_table("Sorted blood cells", [{"data": "pbmc_facs, r = 6", "Rand index": f"{index:.2f}"}])


def many_cells(arguments: Namespace, scratch: Path) -> None:
    if not (path := find_file(arguments.data, "pbmc_facs.h5ad")):
        return
    rows = []
    for count, groups in (50_000, 5), (50_000, 100), (50_000, 20), (500_000, 20):
        resampled_cells(path, count, groups).write_h5ad(scratch / "cells.h5ad")
        options = (
            "--scale",
            "overdispersed",
            "--variable-features",
            2000,
            "--memory",
            "1G",
            "--batch",
            "batch",
        )
        run = run_command(
            "parts", scratch / "cells.h5ad", "-r", 20, *options, "-o", scratch / "fit"
        )
        rows.append({"cells": f"{count:,}", "batches": groups} | _cost(run))
    print_table("Programmes of many cells", rows)


def _cosines(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    ours, theirs = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (ours, theirs))
    return ours.astype(float) @ theirs.T


def _cost(run: CommandRun) -> dict[str, object]:
    return {"seconds": f"{run.seconds:.0f}", "peak MB": f"{run.peak_bytes / 1e6:,.0f}"}


if __name__ == "__main__":
    run_parts(
        __doc__,
        known_signatures,
        new_signatures,
        library,
        materials,
        batches,
        one_batch,
        many_cells,
    )
