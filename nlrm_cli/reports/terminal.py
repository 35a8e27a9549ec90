"""Summaries as plain lines of at most 80 columns. Nothing in them is markup."""

import math
import textwrap

from nlrm_cli.host.machine import format_size
from nlrm_cli.reports import about_parts, wording
from nlrm_cli.reports.escaping import printable
from nlrm_cli.reports.wording import METHOD_NAMES, number, percent
from nlrm_cli.result import Report
from nlrm_cli.table.labels import Labels, counted, first_few, name_of, shorten

_WIDTH = 80
_BAR_WIDTH = 24
_BAR_DECADES = 6
_CURVE_TITLES = {
    "held_out_residual": "held-out error",
    "training_residual": "training error",
    "aic": "AIC",
}


def approximation(report: Report) -> list[str]:
    values = report["singular_values"]
    seconds = sum(report["seconds"].values())
    facts = {"relative residual": f"{number(report['relative_residual'])}  (|A - X| / |A|)"}
    if report["lower_bound"] is not None:
        proof = "; probabilistic" if report["lower_bound_method"] == "randomized" else ""
        facts["lower bound"] = (
            f"{number(report['lower_bound'])}  (no nonnegative fit is closer{proof})"
        )
    if report["svd_relative_residual"] is not None:
        facts["truncated SVD"] = f"{number(report['svd_relative_residual'])}  (may go negative)"
    facts["singular values"] = first_few([f"{value:.4g}" for value in values], 4)
    if report["effective_rank"] < report["rank"]:
        facts["rank"] = (
            f"only {report['effective_rank']} are needed; the other singular values are 0"
        )
    resumed = f", resumed after {report['resumed_at']}" if report["resumed_at"] else ""
    facts["solved in"] = (
        f"{seconds:.2f} s, {counted(report['iterations'], 'iteration')} "
        f"({report['solver']}){resumed}"
    )
    return [
        *_paragraph(f"{wording.fit_sentence(report)} {wording.optimality_sentence(report)}"),
        *_about_the_fit(report, facts),
    ]


def parts(report: Report) -> list[str]:
    used = wording.parts_in_use(report)
    seconds = report["seconds"]
    columns = {"part": [str(k + 1) for k, _ in used]}
    if any(wording.part_name(part, k) != f"part {k + 1}" for k, part in used):
        columns["name"] = [shorten(printable(wording.part_name(part, k)), 20) for k, part in used]
    columns["share"] = [percent(part["share"]) for _, part in used]
    if report["intervals"]:
        columns["95% interval"] = [about_parts.share_range(part) for _, part in used]
    if report["select"] in ("each", "pooled"):
        columns["samples"] = [f"{part['samples']:,}" for _, part in used]
    if any(part["stability"] is not None for _, part in used):
        columns["stability"] = [wording.stability(part["stability"]) for _, part in used]
    if report["input"].get("form", {}).get("kind") != "images":  # pixels have no names to read
        room = (
            _WIDTH - 2 - sum(max(map(len, [title, *cells])) + 2 for title, cells in columns.items())
        )
        columns["top features"] = [_as_many_as_fit(part["top"], room) for _, part in used]
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    refits = (
        f", of which {seconds['refits']:.2f} s for {counted(report['refits'], 'refit')}"
        if report["refits"]
        else ""
    )
    cautions = [*about_parts.parts_notes(report), *about_parts.parts_cautions(report)]
    return [
        *_paragraph(f"{wording.fit_sentence(report)} {about_parts.price_sentence(report)}"),
        "",
        *_table(
            rows, left={k for k, title in enumerate(columns) if title in ("name", "top features")}
        ),
        *([""] if cautions else []),
        *(line for caution in cautions for line in _paragraph(caution)),
        *_about_the_fit(
            report,
            {
                "solved in": f"{sum(seconds.values()):.2f} s{refits}",
                "fractions": about_parts.fractions_note(report),
            },
        ),
    ]


def _as_many_as_fit(names: list[str], room: int) -> str:
    names = [shorten(printable(name), 24) for name in names]
    while len(", ".join(names)) > room:
        names.pop()
    return ", ".join(names)


def _about_the_fit(report: Report, facts: dict[str, str]) -> list[str]:
    facts = facts | {
        "model": wording.model_notes(report),
        "read as": wording.how_read(report["input"]),
    }
    notes = (wording.q_sentence(report), wording.poor_fit_sentence(report))
    choice = report["rank_choice"]
    return [
        *(line for note in notes if note for line in ("", *_paragraph(note))),
        "",
        *_facts({key: text for key, text in facts.items() if text}),
        *(_rank_choice(choice) if choice else []),
    ]


def spectrum(report: Report) -> list[str]:
    scaled = report["scaled_singular_values"]
    drop = report["suggested_rank"]
    sizes = scaled or report["singular_values"]
    top = max(sizes[0], 1e-300)
    least = min([size for size in sizes if size > 0], default=top)
    decades = min(math.log10(top / least) + 0.3, _BAR_DECADES)
    rows = [
        ["j", "singular value", "scaled" if scaled else "share", "residual", "size (log scale)"]
    ]
    for j, (value, size) in enumerate(zip(report["singular_values"], sizes, strict=True), start=1):
        length = round(_BAR_WIDTH * (1 + math.log10(size / top) / decades)) if size else 0
        bar = "#" * max(length, int(size > 0)) + (" <- drop" if j == drop else "")
        residual = number(report["relative_residuals"][j - 1])
        third = f"{size:.4g}" if scaled else percent(report["shares"][j - 1])
        rows.append([str(j), number(value), third, residual, bar])
    notes = f"The residual is relative, and from the first j components. {wording.PARTIAL_SUMS}"
    if scaled:
        notes += (
            " Judge the rank by the scaled values, which the bars show: they are taken where the "
            "noise is even, and the others follow the largest entries."
        )
    choice = report["cross_validation"]
    advice = "" if drop or choice else " Try a higher --rank, or --cross-validate."
    return [
        *_heading(report),
        *_table(rows, left={4}),
        "",
        *_paragraph(notes),
        *_paragraph(wording.drop_sentence(report) + advice),
        *(_rank_choice(choice) if choice else []),
    ]


def comparison(report: Report) -> list[str]:
    loss = wording.loss_name(report)
    rows = [
        ["rank", "method", "residual", "loss" if loss else "[min, max]", "s / start", "least entry"]
    ]
    for row in report["results"]:
        spread = f"[{number(row['min'])}, {number(row['max'])}]" if row["starts"] > 1 else ""
        spread = wording.loss_value(row["loss"]) if loss else spread
        name = METHOD_NAMES[row["method"]] + ("*" if row["stopped_by_limit"] else "")
        least = f"{row['min_entry']:.2g}"
        if row["negative_share"]:
            least += f" ({percent(row['negative_share'])} < 0)"
        rows.append(
            [str(row["rank"]), name, number(row["mean"]), spread, f"{row['seconds']:.2f}", least]
        )
    starts = report["starts"]
    origin = f"means over {starts:,} random starts" if starts > 1 else "from one random start"
    notes = f"Relative residuals. NMF's are {origin}."
    notes += f" The loss is the {loss}, and NMF's is that of its best start." if loss else ""
    if any(row["stopped_by_limit"] for row in report["results"]):
        notes += " * A limit stopped at least one start early (see --baseline-max-iter)."
    sentence = wording.comparison_sentence(report)
    return [
        *_heading(report),
        *_table(rows, left={1, 3, 5}),
        "",
        *_paragraph(notes),
        *_paragraph(sentence),
    ]


def inspection(report: Report) -> list[str]:
    facts = {}
    source = report["input"]
    if others := source.get("datasets"):
        shapes = [f"{name} ({' x '.join(map(str, shape))})" for name, shape in others.items()]
        facts["datasets"] = first_few(shapes, 30)
    if source["shape"] is None:
        heading = f"{wording.input_name(report)} holds several matrices; choose with --dataset."
        return [*_paragraph(heading), "", *_facts(facts)]
    for kind, count in report["entries"].items():
        place = report["first_places"].get(kind)
        facts[f"{kind} entries"] = f"{count:,}" + (f", the first at {place}" if place else "")
    facts["stored as"] = f"{'sparse' if source['sparse'] else 'dense'} {report['dtype']}"
    fits = "fits" if report["fits_in_memory"] else "more than is free, so it is read in blocks"
    facts["memory needed"] = f"{format_size(report['memory_bytes'])} ({fits})"
    cells = [["-" if x is None else f"{x:.5g}" for x in row] for row in report["first_cells"]]
    if labels := report["first_column_labels"]:
        cells.insert(0, [shorten(printable(label), 10) for label in labels])
    if labels := report["first_row_labels"]:
        names = [""] * (len(cells) - len(labels)) + [
            shorten(printable(label), 16) for label in labels
        ]
        cells = [[name, *row] for name, row in zip(names, cells, strict=True)]
    return [*_heading(report), *_facts(facts), "", *_table(cells, left={0} if labels else set())]


def reconstruction(report: Report) -> list[str]:
    text = "Rebuilt the {:,} x {:,} matrix".format(*report["shape"])
    if report["filled_entries"] is not None:
        text = f"Filled {counted(report['filled_entries'], 'hole')}"
    text += f" from {report['components']} of {counted(report['rank'], 'component')}."
    if report["min_entry"] is not None and report["kept_entries"] is None:
        text += f" The least of these entries is {report['min_entry']:.4g}."
    if report["kept_entries"] is not None:
        zeros = percent(report["zero_entries"] / math.prod(report["shape"]))
        text += (
            f" Where X was too faint to tell from zero, the observed entry was kept, so {zeros} of "
            f"the entries are zero and the output no longer has rank {report['components']}."
        )
    if report["units"]:
        text += f" The values are {report['units']}, as in the fit."
    return _paragraph(text)


def transformation(report: Report, labels: Labels | None) -> list[str]:
    residuals = report["sample_residuals"]
    worst = max(range(len(residuals)), key=residuals.__getitem__)
    name = name_of(report["axis"][:-1], worst, labels)
    furthest = f" The worst is {name}, at {number(residuals[worst])}." if len(residuals) > 1 else ""
    samples = counted(report["samples"], f"new {report['axis'][:-1]}")
    return [
        *_heading(report),
        *_paragraph(
            f"Described {samples} with {counted(report['rank'], 'component')}, matching features "
            f"by {report['matched_by']}. "
            f"The relative residual is {number(report['relative_residual'])}.{furthest}"
        ),
    ]


def written(path: str, report: Report) -> list[str]:
    files = list(dict.fromkeys(name.partition("/")[0] for name in report.get("files", [])))
    return ["", *_paragraph(f"Written to {path}" + (f": {first_few(files, 12)}" if files else ""))]


def _rank_choice(choice: Report) -> list[str]:
    keys = [key for key in choice["curve"][0] if key != "rank"]
    rows = [["rank", *(_CURVE_TITLES.get(key, key.replace("_", " ")) for key in keys), ""]]
    for point in choice["curve"]:
        mark = "<- chosen" if point["rank"] == choice["rank"] else ""
        rows.append(
            [
                str(point["rank"]),
                *("" if point[key] is None else number(point[key]) for key in keys),
                mark,
            ]
        )
    if "aic" in keys and len(keys) > 2:  # the error on the entries shown has to make room
        rows = [
            [cell for k, cell in enumerate(row) if k != keys.index("training_residual") + 1]
            for row in rows
        ]
    note = (
        " Each standard error is of the difference from the best."
        if "standard_error" in keys
        else ""
    )
    return ["", *_table(rows, left=set()), "", *_paragraph(wording.choice_sentence(choice) + note)]


def _heading(report: Report) -> list[str]:
    name = wording.input_name(report)
    size = wording.input_size(report)
    notes = "; ".join(
        filter(None, (wording.how_read(report["input"]), wording.model_notes(report)))
    )
    return [*_paragraph(f"{name}: {size}, read as {notes}"), ""]


def _paragraph(text: str, first: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_long_words=False,
        break_on_hyphens=False,
    )


def _facts(facts: dict[str, str]) -> list[str]:
    width = max(map(len, facts))
    return [line for key, text in facts.items() for line in _paragraph(text, f"  {key:{width}}  ")]


def _table(rows: list[list[str]], left: set[int]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = (
        (f"{cell:{'<' if index in left else '>'}{widths[index]}}" for index, cell in enumerate(row))
        for row in rows
    )
    return ["  " + "  ".join(cells).rstrip() for cells in aligned]
