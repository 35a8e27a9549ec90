"""The sentences and number formats that the terminal and the HTML page share."""

from decimal import ROUND_CEILING, Context

from nlrm_cli.options.model import NEAR_EXPECTED_Q
from nlrm_cli.result import Report
from nlrm_cli.table.labels import counted, first_few, shorten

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
UNSTABLE = 0.9  # a part's mean cosine with its refits
EXACT = 1e-12
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_NOUNS = {"cube": ("pixel", "band"), "cells": ("cell", "feature"), "images": ("image", "pixel")}
_SCALINGS = {"poisson": "Poisson scaling", "overdispersed": "scaling for overdispersed counts"}
_LIMITS = {"max_iter": "--max-iter", "time_limit": "--time-limit"}


def number(value: float) -> str:
    if value == 0 or abs(value) >= 10:
        return f"{value:.6g}"
    return f"{value:.6f}" if abs(value) >= 1e-3 else f"{value:.2e}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 9 else f"{100 * share:,.0f}%"


def percent_at_most(share: float) -> str:
    """Return the share in percent, rounded up so that "at most" stays true."""
    return f"{Context(2, ROUND_CEILING).create_decimal(max(100 * share, 1e-4)).normalize():f}%"


def stability(value: float | None) -> str:
    """Return the value as text, in which an unstable part never shows as 0.90."""
    return "-" if value is None else f"{min(value, 0.89) if value < UNSTABLE else value:.2f}"


def part_name(part: Report, place: int) -> str:
    numbered = f"part_{place + 1}"
    name = str(part.get("name", numbered))
    return f"part {place + 1}" if name == numbered else name


def parts_in_use(report: Report) -> list[tuple[int, Report]]:
    """Return the parts with their places, less the batches' own and unused known ones."""
    parts = enumerate(report["parts"])
    return [
        (k, part)
        for k, part in parts
        if part.get("batch") is None and (part["share"] or part.get("known") is None)
    ]


def input_name(report: Report) -> str:
    path = report["input"]["path"]
    inputs = report["input"].get("inputs")
    if inputs:
        return f"{inputs[0]['path'] or 'a matrix'} and {len(inputs) - 1} more"
    return "standard input" if path == "-" else path or "the matrix"


def input_size(report: Report) -> str:
    return "{:,} x {:,}".format(*report["input"]["shape"])


def how_read(facts: Report) -> str:
    """List every guess and every change that was made on the way in."""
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
        notes.append(
            f"skipped line{'s' if len(skipped) > 1 else ''} {first_few(list(map(str, skipped)))}"
        )
    if "image_size" in facts:
        notes.append(f"{facts['image_size']} pixels")
        notes += [f"{change} in {count:,}" for change, count in facts["image_changes"].items()]
        if count := facts["skipped_file_count"]:
            notes.append(
                f"skipped {counted(count, 'other file')}, such as {facts['skipped_files'][0]}"
            )
    if "interleave" in facts:
        notes.append(facts["interleave"])
    if "band_axis" in facts and "form" in facts and "shape" in facts["form"]:
        notes.append("{} x {} pixels of {} bands".format(*facts["form"]["shape"]))
    if "inputs" in facts:
        notes.append(f"{len(facts['inputs'])} inputs joined")
    if "pivot" in facts:
        notes.append("pivoted")
    if "feature_type" in facts:
        notes.append(f"features of type {facts['feature_type']}")
    for kind in "row", "column":
        if dropped := facts.get(f"dropped_{kind}s"):
            notes.append(
                f"dropped {counted(len(dropped), kind)} "
                f"({first_few([shorten(x, 20) for x in dropped], 3)})"
            )
    if "holes_from" in facts and facts.get("missing_entries"):
        notes.append(f"holes from {facts['holes_from']}")
    if facts["transposed"]:
        notes.append("transposed")
    if count := facts.get("negative_entries"):
        treatment = "set to zero" if facts["negative"] == "clip" else "kept"
        notes.append(f"{counted(count, 'negative entry', 'negative entries')} {treatment}")
    if left_out := _left_out(facts):
        notes.append(f"left out {left_out}")
    if (count := facts.get("missing_entries")) and facts["missing"] != "error":
        treatment = "read as zero" if facts["missing"] == "zero" else "fitted around"
        notes.append(f"{counted(count, 'missing entry', 'missing entries')} {treatment}")
    return "; ".join(notes)


def _left_out(facts: Report) -> str:
    bad, alpha = (len(facts.get(key, ())) for key in ("bad_bands", "alpha_bands"))
    counts = {
        "bad band": bad,
        "alpha band": alpha,
        "band": facts.get("no_data_bands", 0) - bad - alpha,
        "pixel": facts.get("no_data_pixels", 0),
    }
    why = {"bad band": " (the header's bbl)", "band": " with no data", "pixel": " with no data"}
    return ", ".join(
        counted(count, kind) + why.get(kind, "") for kind, count in counts.items() if count > 0
    )


def model_notes(report: Report) -> str:
    """Return what was done beyond minimising the plain error."""
    model = report.get("model", {})
    notes = []
    if model.get("normalize"):
        notes.append(f"{model['axis']} normalised to a total of {model['normalize_to']:,.6g}")
    if model.get("log1p"):
        notes.append("log(1 + a) taken")
    if model.get("loss", "frobenius") != "frobenius":
        notes.append(str(loss_name(report)))
    notes += [f"{key} from {model[key]}" for key in ("uncertainty", "weights") if model.get(key)]
    if model.get("scale", "none") != "none":
        notes.append(_SCALINGS.get(model["scale"], f"{model['scale']} scaled"))
    if report.get("variable_features"):
        notes.append(f"parts found on at most {report['variable_features']:,} variable features")
    if report.get("purest"):
        notes.append("profiles from the purest samples")
    if model.get("shrink"):
        notes.append(f"singular values shrunk by {model['shrink']:.4g}")
    return "; ".join(notes)


def loss_name(report: Report) -> str | None:
    """Return the name of what was minimised, unless that is the plain squared error."""
    model = report.get("model", {})
    if model.get("uncertainty"):
        return "Q"
    name = {"kl": "KL divergence", "l1": "absolute error"}.get(model.get("loss"))
    if model.get("weights") or model.get("scale", "none") != "none":
        return f"{'weighted' if model['weights'] else 'scaled'} {name or 'squared error'}"
    return name


def loss_value(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}" if 1e3 <= value < 1e12 else f"{value:.5g}"


def fit_sentence(report: Report) -> str:
    residual = report["relative_residual"]
    name = loss_name(report)
    over = " on the observed entries" if report["residual_over"] != "all entries" else ""
    closeness = f"with an error of {percent(residual)}"
    if residual < EXACT:
        closeness = "exactly, up to rounding"
    elif name:
        closeness = (
            f"with {with_article(name)} of {loss_value(report['loss']['value'])} and a "
            "plain error "
            f"of {percent(residual)}"
        )
    subject = f"A nonnegative matrix of rank {report['rank']} fits"
    if report["command"] == "parts":
        subject = _parts_subject(report)
    return f"{subject} {input_name(report)} ({input_size(report)}) {closeness}{over}."


def _parts_subject(report: Report) -> str:
    used = [part for _, part in parts_in_use(report)]
    everything = report["parts"]
    known, offered = (
        sum(part.get("known") is not None for part in parts) for parts in (used, everything)
    )
    batches = sum(part.get("batch") is not None for part in everything)
    learned = len(used) - known
    kinds = (
        [
            f"{known:,} of the {offered:,} known parts"
            if known < offered
            else counted(known, "known part")
        ]
        if offered
        else []
    )
    if learned:
        kinds.append(counted(learned, "learned part" if offered else "nonnegative part"))
    if batches:
        kinds.append(f"one for each of {counted(batches, 'batch', 'batches')}")
    return f"{' and '.join(kinds)} fit{'s' if len(used) + batches == 1 else ''}"


def q_sentence(report: Report) -> str:
    """Compare Q with its expected value, or say nothing without uncertainties."""
    if not (ratio := q_ratio(report)):
        return ""
    expected = f"the {loss_value(report['expected_q'])} that the uncertainties lead one to expect"
    if ratio >= NEAR_EXPECTED_Q:
        return (
            f"Q is {ratio:,.1f} times {expected}: either the rank is too low, "
            "or they are too small."
        )
    if ratio <= 1 / NEAR_EXPECTED_Q:
        return f"Q is well under {expected}: either the rank is too high, or they are too large."
    return f"Q is near {expected}."


def q_ratio(report: Report) -> float:
    expected = report.get("expected_q")
    return float((report["loss"]["value"] or 0) / expected) if expected else 0.0


def optimality_sentence(report: Report) -> str:
    if report["relative_residual"] < EXACT:
        return "No fit can be closer."
    if report["optimality_gap"] is not None:
        gap = percent_at_most(report["optimality_gap"])
        return f"That error is at most {gap} above the best possible at this rank."
    if (loss := report.get("loss")) and loss["lower_bound"] and loss["value"]:
        gap = percent_at_most(loss["value"] / loss["lower_bound"] - 1)
        return f"The {loss_name(report)} is at most {gap} above the least possible at this rank."
    if report["residual_over"] != "all entries":
        return "With missing entries there is no proof of how close to the best that is."
    if loss_name(report):
        return "Under this model there is no proof of how close to the best that is."
    return "No proof was found of how close to the best that is."


def with_article(name: str) -> str:
    return f"{'an' if name.startswith('a') else 'a'} {name}"


def poor_fit_sentence(report: Report) -> str:
    """Name the rows and columns that the fit does not follow, if there are any."""
    poor = report.get("poorly_fitted")
    sentences = []
    facts = report["input"]
    model = report.get("model", {})
    weighted = "weighted " if model.get("uncertainty") or model.get("weights") else ""
    form = facts.get("form", {}).get("kind")
    nouns = _NOUNS.get(form, ("row", "column"))
    if form in _NOUNS and facts["samples"] == "columns":
        nouns = nouns[::-1]
    for kind, noun, total in zip(("row", "column"), nouns, facts["shape"], strict=True):
        if poor and (count := poor[f"{kind}s"]):
            worst = poor[f"worst_{kind}s"][:3]
            names = [shorten(line["label"] or f"{noun} {line['index'] + 1}", 24) for line in worst]
            verb = "is" if count == 1 else "are"
            such_as = ": " if count <= 3 else ", such as "
            sentences.append(
                f"{count:,} of the {total:,} {noun}s {verb} poorly fitted ({weighted}R² under "
                f"0.3){such_as}{', '.join(names)}."
            )
    if sentences and form == "cells":
        sentences.append("That is usual for rare genes, whose counts are mostly noise.")
    if poor and (hidden := poor["hidden_by_large"]):
        way_out = "" if loss_name(report) else f" To let all count alike, use --scale {hidden}."
        sentences.append(
            f"The plain error looks small only because a few large {hidden} dominate it.{way_out}"
        )
    return " ".join(sentences)


def drop_sentence(report: Report) -> str:
    rank = report["suggested_rank"]
    scaled = report["scaled_singular_values"]
    values = scaled or report["singular_values"]
    name = ("scaled " if scaled else "") + "singular values"
    if rank is None:
        return f"No clear drop among the first {len(values)} {name}, so they suggest no rank."
    return (
        f"The {name} drop from {values[rank - 1]:.4g} to {values[rank]:.3g} after "
        f"component {rank}: the suggested rank is {rank}."
    )


def choice_sentence(choice: Report) -> str:
    how = "Cross-validation" if choice["method"] == "cross_validation" else "The search"
    return f"{how} chose rank {choice['rank']}: {choice['reason']}."


def comparison_sentence(report: Report) -> str:
    rank = report["ranks"][-1]
    name = loss_name(report)
    rows = {row["method"]: row for row in report["results"] if row["rank"] == rank}
    ours = rows.pop("nlrm")
    svd = rows.pop("svd", None)

    def figure(row: Report) -> str:
        return loss_value(row["loss"]) if name else f"{100 * row['min']:.4g}%"

    measure = with_article(name) if name else "an error"
    text = f"At rank {rank}, NLRM fits {input_name(report)} with {measure} of {figure(ours)}"
    if rows:
        best = min(rows.values(), key=lambda row: (row["loss"] or 0) if name else row["min"])
        text += f", and the best NMF start ({METHOD_NAMES[best['method']]}) with {figure(best)}"
    if not svd:
        return f"{text}."
    negative = (
        f"{percent(svd['negative_share'])} of its" if svd["negative_share"] else "none of its"
    )
    reached = f"{'a plain error of ' if name else ''}{100 * svd['mean']:.4g}%"
    return f"{text}. The SVD reaches {reached}, with {negative} entries negative."


def limit_sentence(report: Report) -> str:
    return (
        f"stopped by {_LIMITS[report['stop_reason']]} before reaching --tol; the result "
        "has no negative entry and the right rank, but may fit less closely"
    )
