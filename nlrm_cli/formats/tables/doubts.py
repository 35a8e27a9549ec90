"""Rows and columns that look like totals or annotations. They are warned of, and never dropped."""

import re
import shlex
from collections.abc import Iterator
from itertools import accumulate, groupby, takewhile
from operator import itemgetter

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels, listed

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
# What HTSeq, STAR and HUMAnN count beside the genes.
_COUNTER = re.compile(
    r"(__)?(no_feature|too_low_aQual|not_aligned|alignment_not_unique)|__ambiguous"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)|UNMAPPED|UNINTEGRATED|UNGROUPED"
)
_IDENTIFIER = re.compile(
    r"entrez.*|(ncbi|gene|tax(on(omy)?)?|hgnc|probe|protein|transcript|pubmed|sample|patient"
    r"|subject)[ _.]?ids?|.*[ _.]id|id|hgnc|omim|fips|(zip|post(al)?)[ _.]?code|zip",
    re.I,
)
_SIZE = r"(len|length|width|size)"
_POSITION = re.compile(
    r"((gene|tx|transcript|exon|exonic|cds|chrom|peak|region|effective|eff|thick|sequence|seq"
    r"|contig|protein|feature|coding|union[ _.]exon|merged|mrna|utr|orf|genome)[ _.]?"
    rf"({_SIZE}|start|end|stop|pos|position)|start|end|stop|len|length|width|pos|position)"
    r"([ _.]?(position|pos|[(\[]?(bp|kb|aa|nt)[)\]]?|\(s\)))?"
    r"|chr|chrom|chromosome([ _.]name)?|strand|tss|(pct[ _.])?gc([ _.]?(content|percent|%))?"
    r"|mol(ecular|\.)?[ _]weight.*|mw[ _]?.?k?da.?|sequence coverage.*|(num|n)[ _.]?exons"
    r"|(row )?m/?z(med|min|max)?|(row )?retention[ _.]time.*|rt(med|min|max|[ _]?.min.*)"
    r"|latitude|longitude|lon|year|month|batch|replicate"
    r"|basemean|p[ _.]?val(ue)?|padj|fdr|log2?[ _.]?(fc|foldchange)|peak[ _.]score",
    re.I,
)
# These are also names of genes and samples, so they count only beside one of the above.
_COMPANION = re.compile(r"lat|bp|rt|mw|size|score|peptides|npeaks|copies|begin|from|to", re.I)
# At the very end of a table's titles these count alone, with any unit after them.
_LONE = re.compile(
    r"((\w+[ _.])?score|age|bmi|sex|mw|dose|label|class|target|group|cluster|time|temperature|depth"
    r"|elevation|altitude|[xy][ _.]?(pos\w*|coord\w*))([ _.]?[(\[].*[)\]]|[ _.]y(ea)?rs?)?",
    re.I,
)
_NUMBER = re.compile(r"[-+]?\d+\.?\d*")
# At the very end of a table, these are summaries however they were rounded. The others count only
# beside a summary, since SD is also a state and Max a name.
_AVERAGE = re.compile(r"mean|average|avg|median", re.I)
_SPREAD = re.compile(
    r"sd|std|stdev|se|sem|var|variance|cv|min|max|minimum|maximum|count|percent|\d*%", re.I
)
# Beside these, a length or a width was measured.
_MEASURED = re.compile(r"height|depth|weight|mass|diameter|thickness|area|volume", re.I)
_SEQUENCE = re.compile(r"chr|scaffold|contig|N[CTW]_\d", re.I)
# How many lines across are compared, and how closely. Totals are often of rounded numbers.
_SAMPLE = 200
_WITHIN = 5e-3

_DESCRIBE = "may describe the features or samples rather than measure them"
_COUNT_OTHER_READS = "may count reads that belong to no gene"
_SUM_UP = "may only sum up the others"
_CONTINUE_THE_HEADER = "may belong to the header"


def is_annotation(title: str) -> bool:
    title = title.strip(" \t#'")  # as deepTools writes #'chr'
    return bool(_IDENTIFIER.fullmatch(title) or _POSITION.fullmatch(title))


def doubts(table: Table) -> list[str]:
    """Return the warnings about a dense table in memory, which lies as its file has it."""
    warnings = []
    for side in 0, 1:
        labels = table.lines(side).labels
        names = _names(table, side)
        lines = np.nan_to_num(
            (table.data.T if side else table.data)[:, :_SAMPLE], posinf=0, neginf=0
        )
        notes = _annotations(names, lines) or (_lone_annotations(names) if side else [])
        summaries = _with_neighbours(_summaries(labels, lines, notes), names)
        warnings += _advice(table, side, notes or _bed_places(table, side), _DESCRIBE)
        warnings += _advice(table, side, _counters(names), _COUNT_OTHER_READS)
        warnings += _advice(table, side, summaries, _SUM_UP)
    return warnings + _advice(table, 0, _second_header(table), _CONTINUE_THE_HEADER)


def doubts_from_labels(table: Table) -> list[str]:
    """Return the warnings about a matrix that may be sparse or on disk, but none for pixels."""
    if table.form and not table.holds("cells"):
        return []
    warnings = []
    for side in 0, 1:
        names = _names(table, side)
        summaries = [i for i, name in enumerate(names) if _SUMMARY.fullmatch(name)]
        warnings += _advice(table, side, _counters(names), _COUNT_OTHER_READS)
        warnings += _advice(table, side, summaries, _SUM_UP)
    return warnings


def _names(table: Table, side: int) -> list[str]:
    labels = table.lines(side).labels
    return [label.strip() for label in labels.fields[0]] if labels else []


def _counters(names: list[str]) -> list[int]:
    counters = [i for i, name in enumerate(names) if _COUNTER.fullmatch(name)]
    return counters and counters + [i for i, name in enumerate(names) if name == "ambiguous"]


def _advice(table: Table, side: int, doubtful: list[int], doubt: str) -> list[str]:
    if not doubtful:
        return []
    kind = ("row", "column")[side]
    labels = table.lines(side).labels
    names = (_telling_name(labels, i, doubtful) if labels else str(i + 1) for i in doubtful[:12])
    shown = list(dict.fromkeys(names))
    lines = f"{kind}s" if len(doubtful) > 1 else kind
    subject = f"the {lines} {listed(shown) if labels else ' and '.join(shown)}"
    drop = shlex.quote(",".join(shown))
    return [f"{subject} {doubt}, yet went in as data; if so, add --drop-{kind}s {drop}"]


def _telling_name(labels: Labels, index: int, doubtful: list[int]) -> str:
    """Return the field of its label that the fewest other lines share, as `Total` in `North

    Total`.
    """

    def others(name: str) -> int:
        sharing = sum(field.count(name) for field in labels.fields)
        return sharing - sum(field[i] == name for field in labels.fields for i in doubtful)

    return min((field[index] for field in labels.fields if field[index]), key=others, default="")


def _annotations(names: list[str], lines: Array) -> list[int]:
    """Return the annotations near either end. In the middle, `length` is one word among others."""
    near_an_end = sorted({*range(min(len(names), 8)), *range(max(len(names) - 8, 0), len(names))})
    places = {i for i in near_an_end if is_annotation(names[i])}
    places |= {0} if names[:1] == ["rep"] else set()
    if places:
        places |= {i for i in near_an_end if _COMPANION.fullmatch(names[i])}
    if any(_MEASURED.fullmatch(names[i]) for i in near_an_end):
        places = {i for i in places if not re.fullmatch(_SIZE, names[i], re.I)}
    if any(names[i].lower() == "neg" for i in near_an_end):  # two controls
        places = {i for i in places if names[i].lower() != "pos"}
    whole = {i for i in places if (lines[i] % 1 == 0).all() or not _IDENTIFIER.fullmatch(names[i])}
    is_plain_word = all(names[i].isalpha() and names[i].islower() for i in whole)
    stands_out = whole & {0, 1, len(names) - 1} or not is_plain_word
    return sorted(whole) if stands_out and len(whole) < len(names) else []


def _lone_annotations(names: list[str]) -> list[int]:
    """Return those at the very ends: common titles of annotations, or words beside a spectrum."""
    numbers = [bool(_NUMBER.fullmatch(name)) for name in names]
    is_spectrum = sum(numbers) >= max(10, 0.8 * len(names))
    lower = [name.lower() for name in names]
    is_map = {"x", "y"} <= {*lower[:4], *lower[-4:]} and not {"w", "v", "b"} & set(lower)

    def stands_apart(i: int) -> bool:
        return bool(
            _LONE.fullmatch(names[i])
            or (is_map and lower[i] in ("x", "y", "z"))
            or (is_spectrum and not numbers[i])
        )

    places = {
        i
        for run in (range(len(names)), reversed(range(len(names))))
        for i in takewhile(stands_apart, run)
    }
    return sorted(places) if 2 * len(places) < len(names) else []


def _bed_places(table: Table, side: int) -> list[int]:
    """Return the start and the end that follow a chromosome in a table with no header."""
    if not side or table.column_labels or not table.row_labels or table.shape[1] < 3:
        return []
    on_sequences = all(map(_SEQUENCE.match, _names(table, 0)[:_SAMPLE]))
    is_placed = len(table.row_labels.fields) > 2
    return (
        [0, 1]
        if on_sequences and not is_placed and (table.data[:, 0] < table.data[:, 1]).all()
        else []
    )


def _second_header(table: Table) -> list[int]:
    """Return the rows that go on with the header, as `1, 2, 1, 2` under `left, left, right, right`.

    pandas may add an empty row.
    """
    titles: Iterator[str] = accumulate(_names(table, 1), lambda merged, title: title or merged)
    pairs = zip(titles, table.data[0].tolist(), strict=False)
    groups = [[value for _, value in group] for _, group in groupby(pairs, itemgetter(0))]
    longest = max(groups, key=len, default=[])
    repeats = all(len(group) > 1 and group == longest[: len(group)] for group in groups)
    if len(groups) < 2 or not repeats or not (np.diff(longest) > 0).all() or len(table.data) < 3:
        return []
    if np.isnan(table.data[1]).all():
        return [0, 1]
    return [0] if table.shape[1] > 4 else []  # fewer numbers repeat by chance


def _with_neighbours(summaries: list[int], names: list[str]) -> list[int]:
    places = set(summaries)
    end = len(names)
    while end > 2 and (
        end - 1 in places or any(p.fullmatch(names[end - 1]) for p in (_AVERAGE, _SPREAD))
    ):
        end -= 1
    last = range(end, len(names))
    if any(i in places or _AVERAGE.fullmatch(names[i]) for i in last):
        places |= set(last)
    return sorted(places)


@np.errstate(over="ignore", invalid="ignore")  # huge entries have no total to be like
def _summaries(labels: Labels | None, lines: Array, notes: list[int]) -> list[int]:
    named = set()
    for field in labels.fields if labels else ():
        if _MAYBE_SUMMARY.search("\n".join(field)) or _SUMMARY.search("\n".join(field)):
            named |= {
                i
                for i, name in enumerate(field)
                if _MAYBE_SUMMARY.search(name) or _SUMMARY.fullmatch(name.strip())
            }
    summaries = {
        i
        for i in named
        if labels and any(_SUMMARY.fullmatch(field[i].strip()) for field in labels.fields)
    }
    is_plain = np.ones(len(lines), bool)
    is_plain[[*notes, *named]] = False
    for i in sorted(named - summaries)[:_SAMPLE]:
        others = [j for j in (*sorted(named), -1, len(lines)) if j != i]
        before = max(j for j in others if j < i) + 1
        after = min(j for j in others if j > i)
        rest = is_plain | np.isin(np.arange(len(lines)), list(named - summaries - {i}))
        groups = (
            lines[is_plain],
            lines[rest],
            lines[before:i][is_plain[before:i]],
            lines[i + 1 : after][is_plain[i + 1 : after]],
        )
        sums = (
            f(group, axis=0)
            for group in groups
            if len(group) > 1
            for f in (np.sum, np.mean, np.median)
        )
        if any(_alike(lines[i], total) for total in sums):
            summaries.add(i)
    if (
        not summaries and is_plain.sum() > 3 and lines.shape[1] > 3
    ):  # a total may have any name, or none
        half = lines[is_plain].sum(axis=0) / 2
        shape = lines[is_plain][0] / (lines[is_plain][0].sum() or 1)
        if not _alike(shape * half.sum(), half):  # or else the lines are all in proportion
            summaries = set(np.flatnonzero(is_plain & _alike(lines, half, _WITHIN / 5)).tolist())
    return sorted(summaries)


def _alike(lines: Array, other: Array, within: float = _WITHIN) -> Array:
    return np.asarray((np.abs(lines - other) <= within * np.abs(other)).all(axis=-1) & other.any())
