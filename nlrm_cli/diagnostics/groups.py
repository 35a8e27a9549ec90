"""How the parts are spread over groups of samples, and warnings for parts that are no programme."""

import re
import shlex
from collections.abc import Mapping

import numpy as np

from nlrm_cli.kernels.arrays import Array, oriented
from nlrm_cli.model.objective import Objective
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.result import Factorization, mixture_of, model_of
from nlrm_cli.table.groups import Groups
from nlrm_cli.table.labels import first_few

_MOST_GROUPS, _MOST_ANNOTATIONS = 40, 6
_LIKE_A_BATCH = re.compile(
    r"batch|sample|donor|patient|subject|individual|library|lane|plate|replicate|orig.ident"
    r"|dataset|experiment|protocol|chemistry|(^|[_. ])(run|channel|site)s?($|[_. ])",
    re.I,
)
# A part follows an annotation that explains this share of the variance of its fractions.
_FOLLOWS = 0.3
# Among at least so many lines, a part is only a feature, or a few samples, that hold this share of
# its squares where the noise is even. Fewer lines can well have a part each.
_MANY_LINES, _FEW_SAMPLES, _MOST_OF_A_PART = 200, 5, 0.8


def add_fractions_by(
    fit: Factorization, annotations: Mapping[str, Groups], batches: Groups | None
) -> None:
    report, fractions = (
        fit.report,
        fit.fractions if model_of(fit)["axis"] == "rows" else fit.fractions.T,
    )
    suited = {
        title: groups
        for title, groups in annotations.items()
        if 1 < len(groups.names) <= min(_MOST_GROUPS, len(groups.codes) / 2)
    }
    like_batches = {
        title: groups
        for title, groups in annotations.items()
        if _LIKE_A_BATCH.search(title) and not groups.fault_as_batches()
    }
    if batches is None:
        report["warnings"] += [
            warning
            for title, groups in like_batches.items()
            for warning in _following(fractions, title, groups)
        ][:1]
    shown = dict(list(suited.items())[:_MOST_ANNOTATIONS]) | (
        {str(report["batch"]): batches} if batches else {}
    )
    found = {
        title: {
            "names": list(groups.names),
            "sizes": groups.sizes.tolist(),
            "means": _means(fractions, groups).round(6).tolist(),
        }
        for title, groups in shown.items()
    }
    if batches:
        held = mixture_of(fit)[0]
        own = held[:, fractions.shape[1] :].sum(axis=0) / np.maximum(
            np.bincount(batches.codes, held.sum(axis=1)), 1e-300
        )
        found[str(report["batch"])]["own_shares"] = own.tolist()
    if found:
        report["fractions_by"] = found


def narrow_parts(
    objective: Objective, mixture: Mixture, side: int, learned: list[int]
) -> list[str]:
    warnings, sizes = [], oriented(side, *objective.sizes)
    for factor, size, count, what, way_out in (
        (
            mixture.profiles,
            sizes[1],
            1,
            "a single feature",
            "leave that feature out, or try another --scale",
        ),
        (
            mixture.amounts,
            sizes[0],
            _FEW_SAMPLES,
            "a few samples",
            "check those for outliers, or lower --rank",
        ),
    ):
        if len(factor) >= _MANY_LINES:
            squares = (factor[:, learned] / size) ** 2
            narrow = np.partition(squares, -count, axis=0)[-count:].sum(
                axis=0
            ) > _MOST_OF_A_PART * squares.sum(axis=0)
            if numbers := [str(k + 1) for k in np.array(learned, int)[narrow]]:
                subject = (
                    f"parts {first_few(numbers)} are each"
                    if len(numbers) > 1
                    else f"part {numbers[0]} is"
                )
                warnings.append(f"{subject} little more than {what}; {way_out}")
    return warnings


def _means(fractions: Array, groups: Groups) -> Array:
    sums = [
        np.bincount(groups.codes + 1, column, len(groups.names) + 1)[1:] for column in fractions.T
    ]
    return np.asarray(np.column_stack(sums) / groups.sizes[:, None])


def _following(fractions: Array, title: str, groups: Groups) -> list[str]:
    between = (
        groups.sizes @ (_means(fractions, groups) - fractions.mean(axis=0)) ** 2 / len(fractions)
    )
    by_chance = (len(groups.names) - 1) / len(fractions)
    numbers = [
        str(k + 1)
        for k in np.flatnonzero(between > (_FOLLOWS + by_chance) * fractions.var(axis=0) + 1e-12)
    ]
    subject = (
        f"parts {first_few(numbers, 12)} follow"
        if len(numbers) > 1
        else f"part {''.join(numbers)} follows"
    )
    return [
        f"{subject} the annotation {title!r}; if that is a batch and not the biology, add "
        f"--batch {shlex.quote(title)}"
    ] * bool(numbers)
