"""How the parts are spread over groups of samples, and warnings for parts that are no programme."""

import re
import shlex
from collections.abc import Mapping
from itertools import islice

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.result import (
    Factorization,
    Report,
    amounts_and_profiles,
    parts_of,
    sample_side,
)
from nlrm_cli.table.groups import Groups
from nlrm_cli.table.labels import first_few

_MOST_GROUPS = 40
_MOST_ANNOTATIONS = 6
_LIKE_A_BATCH = re.compile(
    r"batch|sample|donor|patient|subject|individual|library|lane|plate|replicate|orig.ident"
    r"|dataset|experiment|protocol|chemistry|(^|[_. ])(run|channel|site)s?($|[_. ])",
    re.I,
)
# A part follows an annotation that explains this share of the variance of its fractions.
_FOLLOWS = 0.3
# Among at least so many lines, a part is only a feature, or a few samples, that hold this share of
# its squares where the noise is even. Fewer lines can well have a part each.
_MANY_LINES = 200
_FEW_SAMPLES = 5
_MOST_OF_A_PART = 0.8


def add_fractions_by(
    fit: Factorization, annotations: Mapping[str, Groups], batches: Groups | None
) -> None:
    """Add the groups' mean fractions to the report, and warn if parts follow a likely batch."""
    report = fit.report
    fractions = fit.fractions.T if sample_side(fit) else fit.fractions
    if batches is None:
        warnings = (
            _following(fractions, title, groups)
            for title, groups in annotations.items()
            if _LIKE_A_BATCH.search(title) and not groups.fault_as_batches()
        )
        report["warnings"] += islice(filter(None, warnings), 1)
    suited = (
        (title, groups)
        for title, groups in annotations.items()
        if 1 < len(groups.names) <= min(_MOST_GROUPS, len(groups.codes) / 2)
    )
    tables = {
        title: _table(fractions, groups) for title, groups in islice(suited, _MOST_ANNOTATIONS)
    }
    if batches:
        amounts = amounts_and_profiles(fit)[0]
        in_own_parts = amounts[:, fractions.shape[1] :].sum(axis=0)
        totals = np.maximum(np.bincount(batches.codes, amounts.sum(axis=1)), 1e-300)
        of_batches = {"own_shares": (in_own_parts / totals).tolist()}
        tables[str(parts_of(fit).batch_column)] = _table(fractions, batches) | of_batches
    if tables:
        report["fractions_by"] = tables


def _table(fractions: Array, groups: Groups) -> Report:
    means = _means(fractions, groups).round(6)
    return {"names": list(groups.names), "sizes": groups.sizes.tolist(), "means": means.tolist()}


def narrow_parts(model: NmfModel, factors: Factors, learned: range) -> list[str]:
    """Return warnings for learned parts that are only one feature, or only a few samples."""
    amounts, profiles = factors.over(model.whitening)
    faults = (
        (profiles, 1, "a single feature; leave that feature out, or try another --scale"),
        (amounts, _FEW_SAMPLES, "a few samples; check those for outliers, or lower --rank"),
    )
    warnings = []
    for factor, count, what in faults:
        if len(factor) < _MANY_LINES:
            continue
        squares = factor[:, learned] ** 2
        in_the_largest = np.partition(squares, -count, axis=0)[-count:].sum(axis=0)
        is_narrow = in_the_largest > _MOST_OF_A_PART * squares.sum(axis=0)
        numbers = [str(learned[k] + 1) for k in np.flatnonzero(is_narrow)]
        if len(numbers) > 1:
            warnings.append(f"parts {first_few(numbers)} are each little more than {what}")
        elif numbers:
            warnings.append(f"part {numbers[0]} is little more than {what}")
    return warnings


def _means(fractions: Array, groups: Groups) -> Array:
    sums = [
        np.bincount(groups.codes + 1, column, len(groups.names) + 1)[1:] for column in fractions.T
    ]
    return np.asarray(np.column_stack(sums) / groups.sizes[:, None])


def _following(fractions: Array, title: str, groups: Groups) -> str | None:
    """Return a warning if the groups explain much of the variance of some parts' fractions."""
    deviations = _means(fractions, groups) - fractions.mean(axis=0)
    between = groups.sizes @ deviations**2 / len(fractions)
    by_chance = (len(groups.names) - 1) / len(fractions)
    follows = between > (_FOLLOWS + by_chance) * fractions.var(axis=0) + 1e-12
    numbers = [str(k + 1) for k in np.flatnonzero(follows)]
    if not numbers:
        return None
    subject = (
        f"parts {first_few(numbers, 12)} follow"
        if len(numbers) > 1
        else f"part {numbers[0]} follows"
    )
    return (
        f"{subject} the annotation {title!r}; if that is a batch and not the biology, add "
        f"--batch {shlex.quote(title)}"
    )
