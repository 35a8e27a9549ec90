"""What the report says of each part."""

from collections.abc import Sequence

import numpy as np

from nlrm_cli.arrays import Array, Factors
from nlrm_cli.labels import Labels
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.stability import directions
from nlrm_cli.report_types import Part

_TOP = 10
# Spectra of different materials have cosines of up to about 0.97, so a copy has to be closer.
_COPY = 0.99


def describe_parts(
    problem: Problem, x: Factors, profiles: Array, shares: Array, stability: list[float]
) -> list[Part]:
    """`x` is the solver's factors, and `profiles` are the user's."""
    table, by_rows = problem.table, problem.model.axis == "rows"
    side = problem.stored_side("rows" if by_rows else "columns")
    unit = directions(problem.objective, x[1 - side], side)
    cosines = np.tril(unit.T @ unit, -1)
    labels = table.column_labels if by_rows else table.row_labels
    names = feature_names(labels, table.symbols, len(profiles), "column" if by_rows else "row")
    scores = distinctiveness(profiles, shares) if table.holds("cells") else profiles
    return [
        {
            "share": float(shares[k]),
            "top": [names[j] for j in top_features(scores[:, k], _TOP)],
            "stability": stability[k] if stability else None,
            "copy_of": int(cosines[k].argmax()) + 1 if cosines[k].max() > _COPY else None,
        }
        for k in range(len(shares))
    ]


def distinctiveness(profiles: Array, shares: Array) -> Array:
    """Each feature's term in a profile's divergence from the mean profile.

    The largest genes of every cell type are the same housekeeping ones, and this looks past them.
    """
    if len(shares) == 1:
        return profiles
    ratios = np.maximum(profiles, 1e-300) / np.maximum(profiles @ shares, 1e-300)[:, None]
    return np.asarray(profiles * np.log(ratios))


def top_features(scores: Array, count: int) -> list[int]:
    return [j for j in np.argsort(-scores, kind="stable")[:count].tolist() if scores[j] > 0]


def feature_names(
    labels: Labels | None, symbols: Sequence[str] | None, count: int, kind: str
) -> Sequence[str]:
    """As a reader would know them: a gene's symbol rather than its id."""
    if symbols is not None and len(symbols) == count:
        return symbols
    if labels and labels.titles == ("id", "name"):
        return labels.fields[1]
    return list(labels) if labels else [f"{kind} {j + 1}" for j in range(count)]
