"""Time `parts` beside scikit-learn's NMF. All of our time counts but the refits, shown apart."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from benchmarks import contestants
from benchmarks.harness import (
    at_better_threads,
    best_of,
    find_file,
    geometric_mean,
    print_table,
    run_command,
    run_parts,
)
from benchmarks.matrices import Case, divergence, load, made_cases, real_cases, relative_residual
from nlrm_cli import load_result, parts


def squared_error(arguments: Namespace, scratch: Path) -> None:
    rows, gains = [], []
    for case in made_cases(None, True) if arguments.quick else real_cases(arguments.data):
        theirs = contestants.default_nmf(case)
        seconds, found = best_of(lambda case=case: parts(case.a, case.rank, refits=0))
        reached = _seconds_to_reach(case, theirs.residual) or seconds
        refits = parts(case.a, case.rank, refits=2).report["seconds"]["refits"] / 2
        gains.append((theirs.seconds / seconds, theirs.seconds / reached))
        rows.append(
            {
                "case": case.title,
                "parts": f"{seconds:.3g} ({relative_residual(case.a, found.W, found.H):.6f})",
            }
            | {"NMF": f"{theirs.seconds:.3g} ({theirs.residual:.6f})"}
            | {"to NMF's residual": f"{reached:.3g}", "one refit": f"{refits:.2g}"}
        )
    print_table("Seconds (relative residual)", rows)
    whole, reaching = (geometric_mean(column) for column in zip(*gains, strict=True))
    print(f"NMF's time over ours: {reaching:.2f}× to reach its residual, {whole:.2f}× to finish.\n")


def _seconds_to_reach(case: Case, residual: float) -> float | None:
    """From the call until a step of the parts is as close as this."""

    class Reached(Exception):
        pass

    def watch(moment: Any) -> None:
        if moment.stage == "finding parts" and moment.relative_residual <= residual:
            raise Reached

    def run() -> bool:
        try:
            parts(case.a, case.rank, refits=0, progress=watch)
        except Reached:
            return True
        return False

    seconds, reached = best_of(run)
    return seconds if reached else None


def counts(arguments: Namespace, scratch: Path) -> None:
    """Both commands under KL, each in a process of its own."""
    if not (path := find_file(arguments.data, "pbmc_facs.h5ad")):
        return
    a, rows = load(path, keep_sparse=True), []
    for command, more in ("approximate", ()), ("parts", ("--refits", 0)):
        run = run_command(command, path, "-r", 6, "--loss", "kl", *more, "-o", scratch / "fit.h5")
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
    seconds, factors = at_better_threads(lambda: contestants.kl_nmf(a, 6))
    rows.append(
        {
            "method": "scikit-learn's KL NMF",
            "seconds": f"{seconds:.1f}",
            "KL divergence": f"{divergence(a, *factors):,.0f}",
            "peak MB": "",
        }
    )
    print_table("pbmc_facs, KL, r = 6", rows)


if __name__ == "__main__":
    run_parts(__doc__, squared_error, counts)
