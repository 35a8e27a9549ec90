"""Find the rows or columns of one matrix among those of another."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table import Names
from nlrm_cli.table.labels import Labels


class Match(NamedTuple):
    positions: Array  # for each of ours, its index among theirs, or -1
    lacking: list[str]
    unused: list[str]
    repeated: list[str]  # labels that make the match ambiguous

    @property
    def in_order(self) -> bool:
        return not self.unused and bool((self.positions == np.arange(len(self.positions))).all())


def match_lines(own: Names, other: Names) -> Match | None:
    """By label. None where one side has no labels, so that only positions can be matched."""
    saved, given = _labels_beside(own, other), _labels_beside(other, own)
    if not saved or not given:
        return None
    ours, theirs = saved.fields[0], given.fields[0]
    if len(saved.fields) == len(given.fields) and len(set(ours)) < len(ours):
        ours, theirs = tuple(saved), tuple(given)
    if ours == theirs:
        return Match(np.arange(len(ours)), [], [], [])
    known, index = set(ours), {label: position for position, label in enumerate(theirs)}
    counts = (Counter(ours) | Counter(theirs)).items()
    return Match(
        np.array([index.get(label, -1) for label in ours]),
        [label for label in ours if label not in index],
        [label for label in theirs if label not in known],
        [label for label, count in counts if count > 1 and label in known],
    )


def _labels_beside(own: Names, other: Names) -> Labels | None:
    """pandas's 0, 1, 2, ... are labels once the other side turns out to use the same numbers."""
    if own.labels or own.numbered is None or not other.labels:
        return own.labels
    numbers = Labels.of(range(own.numbered))
    ours, theirs = set(numbers), set(other.labels)
    return numbers if ours <= theirs or theirs <= ours else None
