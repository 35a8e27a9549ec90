"""Does it help? Denoising, filling, other losses and the recovery of parts, beside the peers."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.impute import KNNImputer
from sklearn.utils.extmath import randomized_svd

from benchmarks.contestants import kl_nmf, nmf
from benchmarks.harness import find_file, print_table, run_parts
from benchmarks.matrices import DIGITS, divergence, load
from nlrm_cli import approximate, cross_validate, parts, read_matrix, reconstruct

# Each marker gene, and how the names begin of the cell types that have it and that lack it.
_B = ("CD19+",)
_T = ("CD4+", "CD8+")
_NK = ("CD56+",)
MARKERS = {
    **dict.fromkeys(("CD79A", "MS4A1", "CD19", "PAX5"), (_B, _T)),
    **dict.fromkeys(("CD3E", "CD3G", "IL7R"), (_T, _B)),
    **dict.fromkeys(("NCAM1", "KLRF1", "FCGR3A"), (_NK, _B)),
    "CD14": (("CD14+",), _T),
    "CD34": (("CD34+",), _T),
}
# The best of five runs of ESAT 2025.0.1, the US EPA's open tool for PMF. It is not run here.
ESAT = {"BatonRouge": 65_039, "StLouis": 6_591}


def truncated_svd(a: Any, rank: int) -> np.ndarray:
    u, s, vt = randomized_svd(a, rank, n_iter=12, random_state=0)
    return (u * s) @ vt


def error(truth: np.ndarray, x: np.ndarray) -> str:
    return f"{np.linalg.norm(truth - x) / np.linalg.norm(truth):.3g}"


def denoising(arguments: Namespace, scratch: Path) -> None:
    """Real data, taken for the truth, with Poisson noise added."""
    sets = [("digits", np.load(DIGITS)[: 200 if arguments.quick else None], 10)]
    sets += [
        (name, load(path).T, rank)
        for name, rank in (("Samson", 3), ("Moffet", 3))
        if (path := find_file(arguments.data, f"{name}.mat"))
    ]
    rows = []
    for name, clean, rank in sets:
        clean = clean * 2 / clean.mean()  # two counts in an entry, on average
        noisy = np.random.default_rng(0).poisson(clean).astype(float)
        fits = {
            "the noisy data": noisy,
            "clipped SVD": np.maximum(truncated_svd(noisy, rank), 0),
            "NMF": np.matmul(*nmf(noisy, rank)),
            "KL NMF": np.matmul(*kl_nmf(noisy, rank)),
            "nlrm": reconstruct(approximate(noisy, rank)),
            "`--scale poisson`": reconstruct(approximate(noisy, rank, scale="poisson")),
            "`--loss kl`": reconstruct(approximate(noisy, rank, loss="kl")),
        }
        rows.append(
            {"data": f"{name}, r = {rank}"} | {key: error(clean, x) for key, x in fits.items()}
        )
    print_table("Denoising: the relative distance from the clean data", rows)


def zeros(arguments: Namespace, scratch: Path) -> None:
    if not (path := find_file(arguments.data, "pbmc_facs.h5ad")):
        return
    import anndata

    cells = anndata.read_h5ad(path)
    fit = approximate(cells, 20, normalize_to=10_000, log1p=True)
    columns = [list(cells.var["symbol"]).index(gene) for gene in MARKERS]
    logged = sparse.csr_array(
        sparse.diags_array(10_000 / np.ravel(cells.X.sum(axis=1))) @ cells.X
    ).log1p()
    svd = truncated_svd(logged, 20)[:, columns]
    counts = logged[:, columns].toarray()
    versions = {
        "the counts": counts,
        "ALRA's rule, on the SVD": np.where(
            svd > np.abs(np.quantile(svd, 0.001, axis=0)), svd, counts
        ),
        "nlrm": reconstruct(fit)[:, columns],
        "nlrm with `--keep-zeros`": reconstruct(fit, like=cells, keep_zeros=True).layers["nlrm"][
            :, columns
        ],
    }
    rows = []
    types = cells.obs["celltype"].astype(str).str
    for name, x in versions.items():
        shares = [
            [(x[types.startswith(kind), j] > 0).mean() for kind in kinds]
            for j, kinds in enumerate(MARKERS.values())
        ]
        having, lacking = np.mean(shares, axis=0)
        rows.append(
            {
                "pbmc_facs, r = 20": name,
                "in the type that has the gene": f"{having:.3f}",
                "in one that lacks it": f"{lacking:.3f}",
            }
        )
    print_table("Twelve marker genes: the share of cells above zero", rows)


def filling(arguments: Namespace, scratch: Path) -> None:
    sets = [("digits", np.load(DIGITS)[: 200 if arguments.quick else None].astype(float), 20)]
    for name, file, rank in (
        ("CBCL", "CBCL.mat", 20),
        ("Samson", "Samson.mat", 6),
        ("ALL_AML", "ALL_AML_data.gct", 10),
    ):
        if path := find_file(arguments.data, file):
            sets.append((name, load(path).T, rank))
    rows = []
    for name, a, rank in sets:
        hidden = np.random.default_rng(0).random(a.shape) < 0.5
        holes = np.where(hidden, np.nan, a)
        fills = {
            "column means": np.broadcast_to(np.nanmean(holes, axis=0), a.shape),
            "5 nearest neighbours": KNNImputer().fit_transform(holes),
            "nlrm": reconstruct(approximate(holes, rank, missing="fit")),
            "`--shrink 0`": reconstruct(
                approximate(holes, rank, missing="fit", shrink=0, max_iter=500)
            ),
        }
        rows.append(
            {"data": f"{name}, r = {rank}"}
            | {key: error(a[hidden], x[hidden]) for key, x in fills.items()}
        )
    print_table("Filling: the relative error on a hidden half of the entries", rows)


def losses(arguments: Namespace, scratch: Path) -> None:
    sets = [("digits", load(DIGITS)[: 200 if arguments.quick else None], 10)]
    for name, file, rank in (
        ("Samples_SBS", "Samples_SBS.txt", 5),
        ("dentategyrus", "dentategyrus_100obs.h5ad", 8),
    ):
        if path := find_file(arguments.data, file):
            sets.append((name, load(path), rank))
    rows = []
    for name, a, rank in sets:
        fit = approximate(a, rank, loss="kl")
        answer = parts(a, rank, loss="kl", refits=0)
        fits = {
            "KL NMF": kl_nmf(a, rank),
            "`approximate`": (fit.U * fit.s, fit.Vt),
            "`parts`": (answer.W, answer.H),
        }
        rows.append(
            {"data": f"{name}, r = {rank}"}
            | {key: f"{divergence(a, *x):,.0f}" for key, x in fits.items()}
        )
    print_table("Counts: the KL divergence", rows)

    rows = []
    for name, theirs in ESAT.items():
        if path := find_file(arguments.data, f"{name}-con.csv"):
            a, u = (read_matrix(file).data for file in (path, path.with_name(f"{name}-unc.csv")))
            fits = {
                "no `--uncertainty`": approximate(a, 6),
                "`approximate`": approximate(a, 6, uncertainty=u),
                "`parts`": parts(a, 6, uncertainty=u, refits=0),
            }
            ranks = [cross_validate(a, uncertainty=u, seed=seed).rank for seed in range(5)]
            rows.append(
                {"data": f"{name}, r = 6", "ESAT": f"{theirs:,}"}
                | {
                    key: f"{np.square((a - reconstruct(x)) / u).sum():,.0f}"
                    for key, x in fits.items()
                }
                | {"`-r auto`, five seeds": ", ".join(map(str, ranks))}
            )
    print_table("Uncertainties: Q", rows)

    random = np.random.default_rng(0)
    m, n = (150, 100) if arguments.quick else (300, 200)
    clean = random.random((m, 8)) @ random.random((8, n))
    spoilt = clean + (random.random(clean.shape) < 0.1) * random.uniform(0, 10, clean.shape)
    fits = {
        "SVD": truncated_svd(spoilt, 8),
        "nlrm": reconstruct(approximate(spoilt, 8)),
        "`--loss l1`": reconstruct(approximate(spoilt, 8, loss="l1")),
    }
    row = {"data": "planted rank 8"} | {key: error(clean, x) for key, x in fits.items()}
    print_table("A tenth of outliers: the relative distance from the clean matrix", [row])


def matched_cosines(truth: np.ndarray, estimated: np.ndarray) -> np.ndarray:
    """Of profiles in columns."""
    ours, theirs = (x / np.linalg.norm(x, axis=0) for x in (truth, estimated))
    cosines = ours.T @ theirs
    return cosines[linear_sum_assignment(cosines, maximize=True)]


def recovery(arguments: Namespace, scratch: Path) -> None:
    rows = []
    for count in (3,) if arguments.quick else (3, 5, 8):
        random = np.random.default_rng(count)
        truth = random.dirichlet(np.full(96, 0.2), count).T
        a = random.poisson(truth @ random.gamma(0.5, 2000, (count, 100)))
        fit = parts(a, "auto", loss="kl", axis="columns", refits=0)
        extra = parts(a, count + 2, loss="kl", axis="columns", refits=5 if arguments.quick else 20)
        stability = sorted((part["stability"] for part in extra.report["parts"]), reverse=True)
        rows.append(
            {
                "planted": count,
                "`-r auto` finds": fit.rank,
                "least cosine": f"{matched_cosines(truth, fit.W).min():.4f}",
            }
            | {"KL NMF's": f"{matched_cosines(truth, kl_nmf(a, count)[0]).min():.4f}"}
            | {"stabilities with two parts too many": " ".join(f"{x:.2f}" for x in stability)}
        )
    print_table("Planted signatures in 96 × 100 counts", rows)


if __name__ == "__main__":
    run_parts(__doc__, denoising, zeros, filling, losses, recovery)
