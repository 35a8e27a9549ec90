"""How often the intervals hold the truth, on made-up tables and on tumours of known exposures."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.harness import find_file, print_table, run_parts
from benchmarks.matrices import tumours
from nlrm_cli import parts, read_matrix

# The noise, the samples, the features, the rank, and the share of zeros in either factor.
GRID = [
    *(("uncertainties", 300, 24, 5, zeros) for zeros in (0.4, 0)),
    *(
        ("uncertainties", m, n, rank, 0.4)
        for m, n, rank in ((30, 24, 2), (30, 24, 5), (3000, 24, 5), (300, 60, 10), (600, 96, 15))
    ),
    *(
        (noise, 300, 24, 5, 0.4)
        for noise in (
            "counts",
            "overdispersed",
            "even",
            "holes",
            "outliers",
            "a third",
            "threefold",
        )
    ),
    *(
        (noise, 30, 24, 3, 0.2)
        for noise in ("counts", "overdispersed", "even", "holes", "outliers")
    ),
]


def noisy(
    clean: np.ndarray, noise: str, random: np.random.Generator
) -> tuple[np.ndarray, dict[str, Any]]:
    """The table, and the options that its owner would fit it with."""
    if noise in ("counts", "overdispersed"):
        return random.poisson(clean if noise == "counts" else random.gamma(20, clean / 20)), {
            "loss": "kl"
        }
    even = noise in ("even", "outliers")
    sigma = (
        np.full_like(clean, 0.05 * clean.mean())
        if even
        else np.hypot(0.1 * clean, 0.03 * clean.mean(axis=0))
    )
    a = clean + sigma * random.normal(size=clean.shape)
    chosen = random.random(clean.shape)
    if noise == "outliers":
        return a + (chosen < 0.02) * 30 * sigma, {"loss": "l1", "negative": "keep"}
    stated = None if even else sigma * {"a third": 1 / 3, "threefold": 3}.get(noise, 1)
    a[chosen < 0.15 * (noise == "holes")] = np.nan
    return a, {"uncertainty": stated, "negative": "keep", "missing": "fit"}


def trial(noise: str, m: int, n: int, rank: int, zeros: float, seed: int) -> list[float]:
    random = np.random.default_rng([seed, m, rank])
    amounts, profiles = (
        random.lognormal(0, 1, (size, rank)) * (random.random((size, rank)) >= zeros)
        for size in (m, n)
    )
    profiles = 10 * (profiles + np.eye(rank)[np.arange(n) % rank])
    a, options = noisy(amounts @ profiles.T, noise, random)
    fit = parts(a, rank, axis="rows", intervals=True, refits=0, **options)
    true = {"profile": amounts.mean(axis=0) * profiles, "amount": amounts * profiles.sum(axis=0)}
    whole = true["profile"].sum(axis=1, keepdims=True)
    ours = fit.W.mean(axis=0) * fit.H.T / whole
    order = linear_sum_assignment(
        np.abs((true["profile"] / whole).T[:, None] - ours.T).sum(axis=2)
    )[1]
    limits = {
        key: [
            getattr(fit, f"{key}_intervals")[end].reshape(rank, -1)[order].T
            for end in ("low", "high")
        ]
        for key in true
    }
    inside = [
        np.mean((low <= true[key]) & (true[key] <= high)) for key, (low, high) in limits.items()
    ]
    width = np.mean((limits["profile"][1] - limits["profile"][0]) / whole)
    return [
        *inside,
        width,
        fit.report["seconds"]["intervals"],
        any("95 times" in warning for warning in fit.warnings),
    ]


def coverage(arguments: Namespace, scratch: Path) -> None:
    rows = []
    for case in GRID[2:3] if arguments.quick else GRID:
        noise, m, n, rank, zeros = case
        seeds = range(1 if rank > 10 else 3 if m > 30 else 8)
        profiles, amounts, width, seconds, warned = np.mean(
            [trial(*case, seed) for seed in seeds], axis=0
        )
        rows.append(
            {
                "noise": noise,
                "table": f"{m:,} × {n}",
                "rank": rank,
                "zeros": zeros,
                "profiles inside": f"{profiles:.3f}",
                "amounts inside": f"{amounts:.3f}",
                "width": f"{width:.2f}",
                "seconds": f"{seconds:.1f}",
                "warned": ("yes" if warned else ""),
            }
        )
    print_table("Made-up tables", rows)


def real(arguments: Namespace, scratch: Path) -> None:
    if not (path := find_file(arguments.data, "tumours900.csv")):
        return
    counts, known, exposures = tumours(path)
    truth = exposures.ravel()
    rows = []
    for select in "each", "pooled":
        fit = parts(counts, known=known, loss="kl", select=select, intervals=True)
        table = fit.amount_intervals
        inside = (table["low"] <= truth) & (truth <= table["high"])
        rows.append(
            {
                "data": f"tumours900, `--select {select}`",
                "exposures inside": f"{inside[truth > 0].mean():.3f}",
                "seconds": f"{fit.report['seconds']['intervals']:.1f}",
            }
        )
    for name in "BatonRouge", "StLouis":
        a, sigma = (read_matrix(path.with_name(f"{name}-{end}.csv")) for end in ("con", "unc"))
        fit = parts(a, 6, uncertainty=sigma, negative="keep", axis="rows", intervals=True, refits=0)
        rows.append(
            {
                "data": f"{name}, r = 6",
                "exposures inside": "",
                "seconds": f"{fit.report['seconds']['intervals']:.1f}",
            }
        )
    print_table("Real tables", rows)


if __name__ == "__main__":
    run_parts(__doc__, coverage, real)
