"""Sentences about parts, for the terminal and the page alike."""

from nlrm_cli.options.model import NEAR_EXPECTED_Q
from nlrm_cli.options.parts import WELL_MATCHED, usual_fractions
from nlrm_cli.reports.wording import (
    EXACT,
    UNSTABLE,
    loss_name,
    loss_value,
    part_name,
    parts_in_use,
    percent,
    percent_at_most,
    q_ratio,
    with_article,
)
from nlrm_cli.result import Report
from nlrm_cli.table.labels import first_few, shorten

_FRACTIONS = {
    "sum": "shares of each sample's total",
    "length": "of parts at equal length, so that dark ones count as much as bright ones",
    "given": "of the known parts at their size in the file",
}
# A part or a batch is confined where one batch, or one part, has more than this share of it.
_CONFINED = 0.9
_MOSTLY_ITS_OWN = (
    0.75  # of a batch, in its own part. Effects of the batch alone come to about half.
)


def parts_notes(report: Report) -> list[str]:
    """Return what was selected and named, and what the fractions mean."""
    notes = []
    samples = report["input"]["shape"][report["model"]["axis"] == "columns"]
    if report.get("select") in ("each", "pooled"):
        each = sum(part["samples"] for _, part in parts_in_use(report)) / samples
        notes.append(f"Each sample keeps only the parts that it needs: {each:.1f} on average.")
    if of_batches := [part["share"] for part in report["parts"] if part.get("batch") is not None]:
        notes.append(
            f"The batches' own parts hold the other {percent(sum(of_batches))} of the total."
        )
    if poor := report.get("poorly_explained", {}).get("worst"):
        names = [
            f"{shorten(sample['label'] or 'sample ' + str(sample['index'] + 1), 28)} "
            f"({sample['cosine']:.2f})"
            for sample in poor[:3]
        ]
        count = report["poorly_explained"]["samples"]
        notes.append(
            f"{count:,} of the {samples:,} samples {'is' if count == 1 else 'are'} explained "
            "badly, with a cosine under "
            f"{WELL_MATCHED}{': ' if count <= 3 else ', such as '}{', '.join(names)}. "
            "Such a sample is noisy, or holds a part that is not known."
        )
    if matches := [
        f"{part_name(part, k)} is like {part['match']} ({part['cosine']:.2f})"
        for k, part in parts_in_use(report)
        if part.get("match") and part["cosine"] < WELL_MATCHED
    ]:
        notes.append(f"With no match at a cosine of {WELL_MATCHED}: {first_few(matches)}.")
    return notes + _pinned_down(report)


def share_range(part: Report) -> str:
    low, high = part["share_interval"]
    return f"{100 * low:.1f} to {100 * high:.1f}%"


def _pinned_down(report: Report) -> list[str]:
    if not report.get("intervals"):
        return []
    pinned, loose = (
        [
            shorten(part_name(part, k), 20)
            for k, part in parts_in_use(report)
            if part["pinned_down"] == kind
        ]
        for kind in (True, False)
    )
    if not loose:
        return [
            "The data pins down every part: all sets of parts that fit as well are much like these."
        ]
    help = (
        "A known profile or a known zero in --known would help, and so would more varied samples."
    )
    text = (
        f"The data pins down {first_few(pinned, 12)}. It does not pin down {first_few(loose, 12)}"
        if pinned
        else "The data pins down none of the parts"
    )
    if all(part["known"] is not None for part in report["parts"]) and not report["iterations"]:
        return [
            f"{text}: the noise is too large beside them, or other known parts could take "
            "their place."
        ]
    return [
        f"{text}: other sets of parts, with quite other profiles or shares, fit just as well. "
        f"{help}"
    ]


def fractions_note(report: Report) -> str:
    return _FRACTIONS[report.get("fractions") or usual_fractions(report["input"].get("form"))]


def price_sentence(report: Report) -> str:
    """Return what it costs to read the answer as parts."""
    nlrm = report["nlrm"]
    name = loss_name(report)
    if report["relative_residual"] < EXACT:
        return "No fit can be closer."
    ours = report["relative_residual"]
    least = nlrm["lower_bound"]
    reached = percent(nlrm["relative_residual"])
    if name:
        ours = report["loss"]["value"]
        least = nlrm["loss"]["lower_bound"]
        reached = f"{with_article(name)} of {loss_value(nlrm['loss']['value'])}"
    solved = (
        report["seconds"]["solve"] > 0 or nlrm["relative_residual"] < report["relative_residual"]
    )
    text = ""
    if solved:
        text = f"If its components may go negative, a fit of this rank reaches {reached}."
    if least and ours:
        gap = percent_at_most(ours / least - 1)
        text += (
            f" The parts' {name or 'error'} is at most {gap} above the best that any NMF can do."
        )
    return text.strip()


def parts_cautions(report: Report) -> list[str]:
    parts = [(k + 1, part) for k, part in parts_in_use(report)]
    cautions = _confounded(report)
    if report["axis_assumed"]:
        cautions.append(
            "The rows were taken for the samples; if the columns are, add --axis columns."
        )
    if unused := [str(k) for k, part in parts if not part["share"]]:
        cautions.append(
            f"The fit does not need part{'s' if len(unused) > 1 else ''} {first_few(unused, 12)}; "
            "lower --rank."
        )
    if shaky := [
        str(k)
        for k, part in parts
        if part["share"] and part["stability"] is not None and part["stability"] < UNSTABLE
    ]:
        subject = f"Parts {first_few(shaky, 12)} are" if len(shaky) > 1 else f"Part {shaky[0]} is"
        way_out = (
            ", or try another --rank" if q_ratio(report) >= NEAR_EXPECTED_Q else ", or lower --rank"
        )
        if report["rank_choice"] or all(part.get("known") is not None for _, part in parts):
            way_out = ""
        cautions.append(
            f"{subject} unstable: other samples would give another profile. Read with "
            f"care{way_out}."
        )
    copies = [
        f"part {k} of part {part['copy_of']}"
        for k, part in parts
        if part["copy_of"] and part["share"]
    ]
    return cautions + ([f"Nearly a copy: {first_few(copies)}. Lower --rank."] if copies else [])


def _confounded(report: Report) -> list[str]:
    if not (groups := report.get("fractions_by", {}).get(report.get("batch"))):
        return []
    cautions = []
    of_batches = [part for part in report["parts"] if part["batch"] is not None]
    for k, part in parts_in_use(report):
        totals = [
            size * means[k] for size, means in zip(groups["sizes"], groups["means"], strict=True)
        ]
        rates = [means[k] for means in groups["means"]]
        if max(totals) > _CONFINED * sum(totals) and max(rates) > _CONFINED * sum(rates):
            batch = groups["names"][totals.index(max(totals))]
            cautions.append(
                f"Only batch {batch!r} has much of {part_name(part, k)}, so a real difference "
                "and an effect of that batch cannot be told apart there."
            )
    for part, means, share in zip(of_batches, groups["means"], groups["own_shares"], strict=True):
        if max(means) > _CONFINED or share > _MOSTLY_ITS_OWN:
            cautions.append(
                f"What the samples of batch {part['batch']!r} have in common may be a type "
                "that only they have, or an effect of the batch: the two cannot be told "
                "apart."
            )
    return cautions
