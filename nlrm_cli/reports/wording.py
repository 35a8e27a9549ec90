"""The sentences and number formats that the terminal and the HTML page share."""

from decimal import ROUND_CEILING, Context

from nlrm_cli.labels import counted, first_few, shorten
from nlrm_cli.result import Report

METHOD_NAMES = {
    "nlrm": "NLRM",
    "svd": "SVD",
    "a-mu": "A-MU",
    "hals": "HALS",
    "a-hals": "A-HALS",
    "pg": "PG",
    "a-pg": "A-PG",
}
PARTIAL_SUMS = "The first j components alone may add up to a matrix with negative entries."
_EXACT = 1e-12
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_LIMITS = {"max_iter": "--max-iter", "time_limit": "--time-limit"}


def number(value: float) -> str:
    if value == 0 or abs(value) >= 10:
        return f"{value:.6g}"
    return f"{value:.6f}" if abs(value) >= 1e-3 else f"{value:.2e}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 9 else f"{100 * share:,.0f}%"


def percent_at_most(share: float) -> str:
    """Rounded up, so that "at most" stays true."""
    return f"{Context(2, ROUND_CEILING).create_decimal(max(100 * share, 1e-4)).normalize():f}%"


def input_name(report: Report) -> str:
    path = report["input"]["path"]
    return "standard input" if path == "-" else path or "the matrix"


def input_size(report: Report) -> str:
    return "{:,} x {:,}".format(*report["input"]["shape"])


def how_read(facts: Report) -> str:
    """Every guess and every change made on the way in."""
    notes = [facts["format"]]
    if "compression" in facts:
        notes.append(facts["compression"])
    if "dataset" in facts:
        notes.append(f"dataset {facts['dataset']}")
    if "delimiter" in facts:
        notes.append(f"split at {_DELIMITERS.get(facts['delimiter'], repr(facts['delimiter']))}")
    if facts.get("decimal") == ",":
        notes.append("decimal commas")
    if facts.get("encoding", "utf-8") != "utf-8":
        notes.append(facts["encoding"])
    if "header" in facts:
        notes.append("a header" if facts["header"] else "no header")
        count = facts["label_columns"]
        titles = [shorten(title, 20) for title in facts.get("label_titles", ()) if title]
        named = f" ({first_few(titles)})" if titles else ""
        notes.append(counted(count, "label column") + named if count else "no row labels")
    if skipped := facts.get("skipped_lines"):
        notes.append(f"skipped line{'s' * (len(skipped) > 1)} {first_few(list(map(str, skipped)))}")
    if "image_size" in facts:
        notes.append(f"{facts['image_size']} pixels")
        notes += [f"{change} in {count:,}" for change, count in facts["image_changes"].items()]
        if count := facts["skipped_file_count"]:
            notes.append(
                f"skipped {counted(count, 'other file')}, such as {facts['skipped_files'][0]}"
            )
    if facts["transposed"]:
        notes.append("transposed")
    if count := facts.get("negative_entries"):
        treatment = "set to zero" if facts["negative"] == "clip" else "kept"
        notes.append(f"{counted(count, 'negative entry', 'negative entries')} {treatment}")
    if count := facts.get("missing_entries"):
        treatment = "read as zero" if facts["missing"] == "zero" else "fitted around"
        notes.append(f"{counted(count, 'missing entry', 'missing entries')} {treatment}")
    return "; ".join(notes)


def fit_sentence(report: Report) -> str:
    residual = report["relative_residual"]
    over = " on the observed entries" if report["residual_over"] != "all entries" else ""
    closeness = (
        "exactly, up to rounding" if residual < _EXACT else f"with an error of {percent(residual)}"
    )
    return (
        f"A nonnegative matrix of rank {report['rank']} fits {input_name(report)} "
        f"({input_size(report)}) {closeness}{over}."
    )


def optimality_sentence(report: Report) -> str:
    if report["relative_residual"] < _EXACT:
        return "No fit can be closer."
    if report["optimality_gap"] is not None:
        gap = percent_at_most(report["optimality_gap"])
        return f"That error is at most {gap} above the best possible at this rank."
    if report["residual_over"] != "all entries":
        return "With missing entries there is no proof of how close to the best that is."
    return "No proof was found of how close to the best that is."


def drop_sentence(report: Report) -> str:
    rank, values = report["suggested_rank"], report["singular_values"]
    if rank is None:
        return (
            f"No clear drop among the first {len(values)} singular values, so they suggest no rank."
        )
    return (
        f"The singular values drop from {values[rank - 1]:.4g} to {values[rank]:.3g} after "
        f"component {rank}: the suggested rank is {rank}."
    )


def choice_sentence(choice: Report) -> str:
    how = "Cross-validation" if choice["method"] == "cross_validation" else "The search"
    return f"{how} chose rank {choice['rank']}: {choice['reason']}."


def comparison_sentence(report: Report) -> str:
    rank = report["ranks"][-1]
    rows = {row["method"]: row for row in report["results"] if row["rank"] == rank}
    ours, svd = rows.pop("nlrm"), rows.pop("svd")
    text = (
        f"At rank {rank}, NLRM fits {input_name(report)} with an error of {100 * ours['mean']:.4g}%"
    )
    if rows:
        best = min(rows.values(), key=lambda row: row["min"])
        name = METHOD_NAMES[best["method"]]
        text += f", and the best NMF start ({name}) with {100 * best['min']:.4g}%"
    negative = (
        f"{percent(svd['negative_share'])} of its" if svd["negative_share"] else "none of its"
    )
    return f"{text}. The SVD reaches {100 * svd['mean']:.4g}%, with {negative} entries negative."


def limit_sentence(report: Report) -> str:
    return (
        f"stopped by {_LIMITS[report['stop_reason']]} before reaching --tol; the result is "
        "nonnegative and of the rank, but may fit less closely"
    )
