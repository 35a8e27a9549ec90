"""What the report says of each part."""

from collections.abc import Sequence

import numpy as np

from nlrm_cli.kernels.arrays import Array, Factors
from nlrm_cli.model.problem import Problem
from nlrm_cli.nmf.stability import directions
from nlrm_cli.result.report_types import Part
from nlrm_cli.table.labels import Labels

_TOP = 10
# Spectra of different materials have cosines of up to about 0.97, so a copy has to be closer.
_COPY = 0.99
# Shares under this much of the mean one are noise, whose ratios would otherwise lead the list.
_FAINT = 0.2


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
    """√p log(p / o), for a feature's share p of a part and its share o of all the other parts.

    The largest genes of every cell type are the same housekeeping ones, and this looks past them.
    """
    if len(shares) == 1:
        return profiles
    others = ((profiles @ shares)[:, None] - profiles * shares) / np.maximum(1 - shares, 1e-12)
    faint = _FAINT / len(profiles)
    return np.asarray(np.sqrt(profiles) * np.log((profiles + faint) / (np.abs(others) + faint)))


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
