"""Rows and columns that look like totals or annotations. They are warned of, and never dropped."""

import re
import shlex

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.labels import Labels, listed, name_of
from nlrm_cli.table import Table

_SUMMARY_WORD = (
    r"(sub|grand|row|column|col)?[ _.-]?"
    r"(totals?|totale|totaal|sums?|summe|somme|suma|gesamt|insgesamt)"
)
# Such a label is a summary whatever its numbers are.
_SUMMARY = re.compile(rf"{_SUMMARY_WORD}:?|合計|总计|итого", re.I)
# Such a label is one only if its numbers say so: `Total Nitrate` is a real species.
_MAYBE_SUMMARY = re.compile(
    rf"(^|[^a-z])({_SUMMARY_WORD}|all|overall|mean|average|avg|median)([^a-z]|$)|(?-i:Total|Sum|Mean)",
    re.I,
)
# What HTSeq and STAR count beside the genes.
_COUNTER = re.compile(
    r"(__)?(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|__ambiguous"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)"
)
_IDENTIFIER = re.compile(
    r"entrez.*|(ncbi|gene|tax(on(omy)?)?|hgnc|probe|protein|transcript"
    r"|pubmed|sample|patient|subject)[ _.]?ids?|.*[ _.]id|id|zip|postcode",
    re.I,
)
_POSITION = re.compile(
    r"(gene|tx|transcript|exon|exonic|cds|chrom|peak|region|effective|eff|thick|sequence|seq)?"
    r"[ _.]?(start|end|stop|len|length|width|pos|position)([ _.]?(position|pos|\(?bp\)?))?"
    r"|chr|chrom|chromosome([ _.]name)?|strand|gc([ _.]?content)?"
    r"|lat|lon|latitude|longitude|year|month|batch",
    re.I,
)
# Beside these, a length or a width was measured.
_MEASURED = re.compile(r"height|depth|weight|mass|diameter|thickness|area|volume", re.I)
# How many lines across are compared, and how closely. Totals are often of rounded numbers.
_SAMPLE, _WITHIN = 200, 5e-3


def is_annotation(title: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(title.strip()) or _POSITION.fullmatch(title.strip()))


def doubts(table: Table) -> list[str]:
    """Of a dense table in memory, as its file has it."""
    warnings = []
    for side, kind in enumerate(("row", "column")):
        labels = table.lines(side).labels
        lines = np.nan_to_num(
            (table.data.T if side else table.data)[:, :_SAMPLE], posinf=0, neginf=0
        )
        names = [label.strip() for label in labels.fields[0]] if labels else []
        notes = _annotations(names, lines)
        counters = [i for i, name in enumerate(names) if _COUNTER.fullmatch(name)]
        for found, what in (
            (notes, "may describe the features or samples rather than measure them"),
            (counters, "may count reads that belong to no gene"),
            (_summaries(labels, lines, notes), "may only sum up the others"),
        ):
            if found:
                which = (
                    listed([names[i] or labels[i] for i in found])
                    if labels
                    else name_of(kind, found[0], None)
                )
                drop = ",".join(names[i] if labels else str(i + 1) for i in found[:12])
                subject = f"the {kind}{'s' * (len(found) > 1)} {which}" if labels else which
                warnings.append(
                    f"{subject} {what}, yet went in as data; if so, "
                    f"add --drop-{kind}s {shlex.quote(drop)}"
                )
    return warnings


def _annotations(names: list[str], lines: Array) -> list[int]:
    """They stand at either end. In the middle, `length` is one word among the words counted."""
    near_an_end = sorted({*range(min(len(names), 8)), *range(max(len(names) - 8, 0), len(names))})
    if any(_MEASURED.fullmatch(names[i]) for i in near_an_end):
        found = {i for i in near_an_end if _IDENTIFIER.fullmatch(names[i])}
    else:
        found = {i for i in near_an_end if is_annotation(names[i])}
    whole = {i for i in found if (lines[i] % 1 == 0).all() or not _IDENTIFIER.fullmatch(names[i])}
    at_the_ends = {0, 1, len(names) - 1}
    return sorted(whole) if whole & at_the_ends and len(whole) < len(names) else []


def _summaries(labels: Labels | None, lines: Array, notes: list[int]) -> list[int]:
    named = set()
    for field in labels.fields if labels else ():
        if _MAYBE_SUMMARY.search("\n".join(field)) or _SUMMARY.search("\n".join(field)):
            named |= {
                i
                for i, name in enumerate(field)
                if _MAYBE_SUMMARY.search(name) or _SUMMARY.fullmatch(name.strip())
            }
    found = {
        i
        for i in named
        if labels and any(_SUMMARY.fullmatch(field[i].strip()) for field in labels.fields)
    }
    plain = np.ones(len(lines), bool)
    plain[[*notes, *named]] = False
    for i in sorted(named - found)[:_SAMPLE]:
        others = [j for j in (*sorted(named), -1, len(lines)) if j != i]
        before, after = max(j for j in others if j < i) + 1, min(j for j in others if j > i)
        rest = plain | np.isin(np.arange(len(lines)), list(named - found - {i}))
        groups = (
            lines[plain],
            lines[rest],
            lines[before:i][plain[before:i]],
            lines[i + 1 : after][plain[i + 1 : after]],
        )
        sums = (
            f(group, axis=0)
            for group in groups
            if len(group) > 1
            for f in (np.sum, np.mean, np.median)
        )
        if any(_alike(lines[i], total) for total in sums):
            found.add(i)
    if not found and plain.sum() > 3 and lines.shape[1] > 3:  # a total may have any name, or none
        half, shape = lines[plain].sum(axis=0) / 2, lines[plain][0] / (lines[plain][0].sum() or 1)
        if not _alike(shape * half.sum(), half):  # or else the lines are all in proportion
            found = set(np.flatnonzero(plain & _alike(lines, half, _WITHIN / 5)).tolist())
    return sorted(found)


def _alike(lines: Array, other: Array, within: float = _WITHIN) -> Array:
    return np.asarray((np.abs(lines - other) <= within * np.abs(other)).all(axis=-1) & other.any())
