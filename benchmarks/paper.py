"""Rerun the tables and figures of Song and Ng's paper. The CBCL rows need CBCL.mat in --data."""

from argparse import Namespace
from typing import Any

import numpy as np

from benchmarks.harness import find_file, parse_arguments, print_table
from benchmarks.matrices import load, relative_residual
from nlrm_cli import approximate, compare, spectrum
from nlrm_cli.reports.pictures import plots
from nlrm_cli.reports.wording import METHOD_NAMES

SIZES = ((100, 80), (200, 160), (500, 400))
RANKS = (10, 20, 40)
NOISE_LEVELS = (0, 0.001, 0.005, 0.01)
METHODS = ("nlrm", "a-mu", "hals", "a-hals", "pg", "a-pg")
DRAWS = 100
UNIFORM_DRAWS = {100: 40, 200: 10, 500: 3}  # by rows: a small matrix varies more from draw to draw
CBCL_STEPS = 500  # enough for all but plain HALS, and much quicker than the default

# The paper's figures, by (rows, rank): at each noise level above zero, and for each method.
PUBLISHED_PRODUCTS = {
    (100, 10): (1.72e-4, 8.62e-4, 1.70e-3),
    (100, 20): (1.22e-4, 6.07e-4, 1.20e-3),
    (100, 40): (8.43e-5, 4.21e-4, 8.43e-4),
    (200, 10): (1.33e-4, 6.67e-4, 1.30e-3),
    (200, 20): (9.24e-5, 4.62e-4, 9.25e-4),
    (200, 40): (6.28e-5, 3.14e-4, 6.28e-4),
    (500, 10): (8.07e-5, 4.03e-4, 8.07e-4),
    (500, 20): (5.81e-5, 2.91e-4, 5.81e-4),
    (500, 40): (4.10e-5, 2.05e-4, 4.10e-4),
}
PUBLISHED_METHODS = {
    (100, 10): (0.4047, *[0.4087] * 5),
    (100, 20): (0.3228, 0.3434, 0.3426, 0.3424, 0.3422, 0.3428),
    (100, 40): (0.1874, 0.2487, 0.2448, 0.2449, 0.2445, 0.2450),
    (200, 10): (0.4503, *[0.4522] * 5),
    (200, 20): (0.4054, 0.4151, 0.4149, 0.4149, 0.4147, 0.4148),
    (200, 40): (0.3252, 0.3586, 0.3569, 0.3568, 0.3568, 0.3574),
    (500, 10): (0.4803, *[0.4807] * 5),
    (500, 20): (0.4607, 0.4635, 0.4633, 0.4634, 0.4633, 0.4634),
    (500, 40): (0.4238, 0.4357, 0.4352, 0.4352, 0.4353, 0.4353),
    (361, 20): (0.1170, 0.1220, 0.1220, 0.1220, 0.1219, 0.1221),
    (361, 40): (0.0839, 0.0911, 0.0902, 0.0901, 0.0902, 0.0908),
    (361, 60): (0.0654, 0.0751, 0.0721, 0.0719, 0.0740, 0.0754),
    (361, 80): (0.0529, 0.0639, 0.0598, 0.0595, 0.0633, 0.0658),
}


def product(shape: tuple[int, int], rank: int, noise: float, draw: int) -> tuple[Any, Any]:
    """(The clean matrix, the noisy one). `noise` is a standard deviation."""
    random = np.random.default_rng([*shape, rank, draw])
    clean = random.random((shape[0], rank)) @ random.random((rank, shape[1]))
    return clean, clean + noise * random.standard_normal(shape)


def grid(arguments: Namespace) -> list[tuple[tuple[int, int], int]]:
    return [(shape, rank) for shape in SIZES for rank in RANKS][: 1 if arguments.quick else None]


def products(arguments: Namespace) -> None:
    rows = []
    nmf_rows = []
    for shape, rank in grid(arguments):
        row = {"size": "{}×{}".format(*shape), "r": rank}
        nmf_row = dict(row)
        published = (None, *PUBLISHED_PRODUCTS[shape[0], rank])
        for noise, theirs in zip(NOISE_LEVELS, published, strict=True):
            errors = []
            for draw in range(2 if arguments.quick else DRAWS):
                clean, noisy = product(shape, rank, noise, draw)
                result = approximate(noisy, rank, negative="keep")
                errors.append(relative_residual(clean, result.U * result.s, result.Vt))
            mean = np.mean(errors)
            row[f"noise {noise}"] = f"{mean:.2e}" + (f" ({theirs:.2e})" if theirs else "")
            steps = 20 if arguments.quick else 300
            comparison = compare(noisy, rank, negative="clip", starts=1, baseline_max_iter=steps)
            errors = [
                relative_residual(clean, *comparison.factors[rank, name]) for name in METHODS[1:]
            ]
            nmf_row[f"noise {noise}"] = f"{min(errors):.1e} to {max(errors):.1e}"
        rows.append(row)
        nmf_rows.append(nmf_row)
    print_table("Products with noise: NLRM (and the paper's)", rows)
    print_table("Products with noise: the five NMF methods, one start of 300 steps", nmf_rows)


def uniform(arguments: Namespace) -> None:
    rows = []
    for shape, rank in grid(arguments):
        count = 1 if arguments.quick else UNIFORM_DRAWS[shape[0]]
        draws = (np.random.default_rng([*shape, draw]).random(shape) for draw in range(count))
        # One start on each draw: a draw moves the figures more than a start does.
        tables = [compare(a, rank, starts=1).results for a in draws]
        rows.append(_method_row("{}×{}".format(*shape), shape[0], rank, tables))
    print_table("Uniform matrices: means (and the paper's)", rows)


def faces(arguments: Namespace) -> None:
    if not (path := find_file(arguments.data, "CBCL.mat")):
        print("The CBCL rows are left out: no CBCL.mat in --data.\n")
        return
    a = load(path)
    ranks = (20, 40, 60, 80)
    costly = [method for method in METHODS if method != "hals"]
    results = compare(a, ranks, methods=costly, baseline_max_iter=CBCL_STEPS).results
    results += [row for row in compare(a, ranks, methods="hals").results if row["method"] == "hals"]
    _save(arguments, "cbcl", plots.comparison_plots({"ranks": ranks, "results": results}))
    rows = [_method_row("CBCL", len(a), rank, [results]) for rank in ranks]
    for row in rows:
        alternating = approximate(a, row["r"], method="alternating")
        row["alternating"] = f"{alternating.relative_residual:.4f}"
    print_table("CBCL: means over ten starts (and the paper's)", rows)
    full = compare(a, len(a), starts=1, baseline_max_iter=100)
    _save(arguments, "cbcl", plots.comparison_plots(full.report))
    print_table("CBCL at full rank", [{"r": len(a), "NLRM": f"{full.results[0]['mean']:.1e}"}])


def figures(arguments: Namespace) -> None:
    rows = []
    for shape, rank in grid(arguments):
        row = {"size": "{}×{}".format(*shape), "true rank": rank}
        for noise in NOISE_LEVELS:
            comparison = spectrum(product(shape, rank, noise, 0)[1], rank + 10, negative="keep")
            row[f"noise {noise}"] = comparison.suggested_rank
            name = f"product_{shape[0]}_rank{rank}_noise{noise}"
            _save(arguments, name, plots.spectrum_plots(comparison.report)[:1])
        rows.append(row)
    print_table("The rank that the singular values suggest", rows)
    for shape in SIZES[: 1 if arguments.quick else None]:
        a = np.random.default_rng([*shape, 0]).random(shape)
        ranks = [20] if arguments.quick else [r for r in (20, 50, 100, shape[1]) if r <= shape[1]]
        comparison = compare(a, ranks, starts=1, baseline_max_iter=100)
        _save(arguments, f"uniform_{shape[0]}", plots.comparison_plots(comparison.report))


def _method_row(name: str, rows: int, rank: int, tables: list[Any]) -> dict[str, Any]:
    tables = [{row["method"]: row for row in table if row["rank"] == rank} for table in tables]
    row: dict[str, Any] = {"matrix": name, "r": rank}
    for method, theirs in zip(METHODS, PUBLISHED_METHODS[rows, rank], strict=True):
        mean = np.mean([table[method]["mean"] for table in tables])
        stopped = "*" * any(table[method]["stopped_by_limit"] for table in tables)
        row[METHOD_NAMES[method]] = f"{mean:.4f}{stopped} ({theirs:.4f})"
    wins = all(t["nlrm"]["max"] < t[method]["min"] for t in tables for method in METHODS[1:])
    return row | {"NLRM below every start": "yes" if wins else "no"}


def _save(arguments: Namespace, prefix: str, pictures: list[Any]) -> None:
    for picture in pictures:
        (arguments.output / f"{prefix}_{picture.file_name}").write_bytes(picture.png)


def main() -> None:
    parts = {part.__name__: part for part in (products, uniform, faces, figures)}
    arguments = parse_arguments(__doc__, list(parts))
    for name in arguments.only:
        parts[name](arguments)


if __name__ == "__main__":
    main()
