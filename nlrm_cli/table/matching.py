"""Find the rows or columns of one matrix among those of another, however each file spells them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table import Names, Table
from nlrm_cli.table.labels import Labels, counted, listed

# Names that are distinct for under this share of the lines, such as a class, tell no line apart.
_DISTINCT = 0.8
_SUBSTITUTION = re.compile(r"[ACGT]>[ACGT]")
_CONTEXT = re.compile(r"[ACGT]{3}")


class Match(NamedTuple):
    positions: Array  # for each of ours, its index among theirs, or -1
    lacking: list[str]
    unused: list[str]
    repeated: list[str]  # labels that make the match ambiguous

    @classmethod
    def by_position(cls, count: int) -> "Match":
        return cls(np.arange(count), [], [], [])

    @property
    def found(self) -> int:
        return len(self.positions) - len(self.lacking)

    @property
    def in_order(self) -> bool:
        return not self.unused and bool((self.positions == np.arange(len(self.positions))).all())


def match_lines(wanted: Names, offered: Names) -> Match | None:
    """Find the wanted lines among those offered, by label. Return None if one side has no labels.

    Where the labels as written leave some unmatched, other spellings are tried: another field, a
    gene's symbol or ID, `400` for `400.0`, and `A[C>A]A` for `C>A` and `ACA`.
    """
    saved = _labels_beside(wanted, offered)
    given = _labels_beside(offered, wanted)
    if not saved or not given:
        return None
    ours, theirs = saved.fields[0], given.fields[0]
    if len(saved.fields) == len(given.fields) and len(set(ours)) < len(ours):
        ours, theirs = tuple(saved), tuple(given)
    if ours == theirs:
        return Match.by_position(len(ours))
    best = _match(ours, theirs, ours, theirs)
    if not best.lacking and not best.repeated:
        return best
    shown = [
        labels.fields[0] if _tell_apart(labels.fields[0]) else list(labels)
        for labels in (saved, given)
    ]
    others = [(names, set(names)) for names in _spellings(given, offered)]
    for names in _spellings(saved, wanted):
        for spelled, known in others:
            count = len(known.intersection(names))
            if count > best.found or (best.repeated and count >= _DISTINCT * best.found):
                match = _match(names, spelled, *shown)
                # A symbol's second gene is told from its first only by their order.
                same_field = set(names) >= set(ours) and known >= set(theirs)
                best = best if best.repeated and same_field else match
    return best


def match_either_way(wanted: Names, table: Table, usual_side: int) -> tuple[int, Match | None]:
    """Return the side of the table that has these lines, and their places there."""
    usual = match_lines(wanted, table.lines(usual_side))
    if usual and not usual.lacking:
        return usual_side, usual
    other = match_lines(wanted, table.lines(1 - usual_side))
    turned = other and other.found > (usual.found if usual else len(other.positions) / 2)
    return (1 - usual_side, other) if turned else (usual_side, usual)


def checked_match(
    match: Match | None,
    table: Table,
    side: int,
    count: int,
    owner: str,
    may_lack: bool = False,
    way_out: str = "",
) -> Match:
    """Return the places of `owner`'s `count` lines on the table's `side`, or raise why there are
    none.

    `way_out` is the advice for lacking ones.
    """
    kind = ("row", "column")[side]
    if match is None and table.shape[side] != count:
        turned = "; it seems to lie the other way round" if table.shape[1 - side] == count else ""
        raise InputError(
            f"{table.name}: it has {counted(table.shape[side], kind)} and {owner} has "
            f"{count:,}{turned}; make them agree, or label them in both"
        )
    if match and match.repeated:
        raise InputError(
            f"{table.name}: {kind}s cannot be matched by label, since "
            f"{listed(match.repeated)} stands more than once; put them in the order of {owner}"
        )
    if match and not match.found:
        raise InputError(
            f"{table.name}: it has none of the {kind}s of {owner} "
            f"({listed(match.lacking, 3)}), but {listed(match.unused, 3)}; label them alike"
        )
    if match and match.lacking and not may_lack:
        raise InputError(
            f"{table.name}: it lacks {counted(len(match.lacking), kind)} of {owner}: "
            f"{listed(match.lacking)}. {way_out or 'Label both alike'}"
        )
    return match or Match.by_position(count)


def as_one_label(labels: Labels) -> list[str]:
    """Return one string for each line. A substitution and its context become `A[C>A]A`."""

    def joined(cells: tuple[str, ...], label: str) -> str:
        for change, context in (cells, cells[::-1]) if len(cells) == 2 else ():
            if _SUBSTITUTION.fullmatch(change) and _CONTEXT.fullmatch(context):
                return f"{context[0]}[{change}]{context[2]}"
        return label

    return list(map(joined, zip(*labels.fields, strict=True), labels))


def made_unique(names: Sequence[str]) -> list[str]:
    """Return the names with repeats numbered as AnnData does it: the second `a` becomes `a-1`."""
    seen = Counter[str]()
    taken = set(names)
    unique = []
    for name in names:
        while seen[name] and f"{name}-{seen[name]}" in taken:
            seen[name] += 1
        unique.append(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return unique


def _match(
    ours: Sequence[str],
    theirs: Sequence[str],
    our_labels: Sequence[str],
    their_labels: Sequence[str],
) -> Match:
    known = set(ours)
    index = {name: position for position, name in enumerate(theirs)}
    counts = (Counter(ours) | Counter(theirs)).items()
    return Match(
        np.array([index.get(name, -1) for name in ours]),
        [label for name, label in zip(ours, our_labels, strict=True) if name not in index],
        [label for name, label in zip(theirs, their_labels, strict=True) if name not in known],
        [name for name, count in counts if count > 1 and name in known and name in index],
    )


def _spellings(labels: Labels, names: Names) -> Iterator[list[str]]:
    whole = [as_one_label(labels)] if len(labels.fields) > 1 else []
    for spelled in filter(_tell_apart, (*whole, *labels.fields, *names.aliases)):
        yield made_unique(spelled)
        with suppress(ValueError):
            yield made_unique([f"{float(name):.9g}" for name in spelled])


def _tell_apart(names: Sequence[str]) -> bool:
    return len(set(names)) >= _DISTINCT * len(names)


def _labels_beside(names: Names, other: Names) -> Labels | None:
    """Return a side's labels. pandas's 0, 1, 2, ... are labels once the other side turns out to use
    the same numbers.
    """
    if names.labels or names.numbered is None or not other.labels:
        return names.labels
    numbers = Labels.of(range(names.numbered))
    ours = set(numbers)
    theirs = set(other.labels)
    return numbers if ours <= theirs or theirs <= ours else None
