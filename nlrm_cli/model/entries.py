"""Refuse entries that cannot be fitted, and warn of ones that do not suit the model."""

import math

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import is_sparse
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.options.model import FOR_COUNTS
from nlrm_cli.options.settings import Settings
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.survey import Flaw, Survey
from nlrm_cli.table import Table
from nlrm_cli.table.labels import counted

# Outside these, the products that make up X would underflow and lose their sign, or overflow.
_LEAST_NORM, _MOST_NORM = 1e-220, 1e307
# Logged counts and intensities have their largest value in this range, and no long tail: it is
# within this many times the mean of the values that are not zero.
_LOGGED_RANGE, _LOGGED_TAIL = (1.5, 30), 15


def check_entries(table: Table, weights: Table | None, found: Survey, settings: Settings) -> None:
    def refuse(flaw: Flaw, kind: str, way_out: str, of: Table = table) -> None:
        if flaw.first is not None:
            entries = counted(flaw.count, f"{kind} entry", f"{kind} entries")
            first = "the first at" if flaw.count > 1 else "at"
            raise InputError(f"{of.name}: {entries}, {first} {of.place(*flaw.first)}. {way_out}")

    refuse(found.infinite, "infinite", "Put a number there, or NaN with --missing fit")
    if settings.missing == "error":
        way_out = "Use --missing fit to fit around the holes, or --missing zero"
        way_out += (
            f" (they come from {cause})" if (cause := table.assumed.get("holes_from")) else ""
        )
        refuse(found.missing, "missing (empty or NaN)", way_out)
    if settings.negative == "error":
        way_out = "Use --negative clip to read them as zero, or --negative keep to fit them as is"
        if table.path:
            way_out += "; if they stand for missing values, name them in --missing-marks"
        if len(table.assumed.get("datasets", ())) > 1:
            way_out += "; the file also has other matrices for --dataset, which nlrm inspect lists"
        refuse(found.negative, "negative", way_out)
    if weights and settings.uncertainty is not None:
        way_out = "Give each observed value an uncertainty above zero, or leave that value empty"
        refuse(found.bad_weights, "zero, negative or missing", way_out, weights)
    elif weights:
        way_out = "Give each observed value a weight of zero or more"
        refuse(found.bad_weights, "negative, infinite or missing", way_out, weights)
    if found.holes == len(found.rows.holes) * len(found.columns.holes):
        how = "missing or has a weight of zero" if weights else "missing"
        raise InputError(f"{table.name}: every entry is {how}; check how it is read")
    check_norm(table, found.norm)


def check_norm(table: Table, norm: float) -> None:
    if norm and not _LEAST_NORM <= norm <= _MOST_NORM:
        raise InputError(
            f"{table.name}: the matrix's norm is outside {_LEAST_NORM:g} to {_MOST_NORM:g}; "
            f"scale it {'up' if norm < 1 else 'down'}"
        )


def warnings_about_logs(stored: Matrix, found: Survey, settings: Settings) -> list[str]:
    model = settings
    for_counts = ["--loss kl"] * (model.loss == "kl") + [f"--scale {model.scale}"] * (
        model.scale in FOR_COUNTS
    )
    wanting = ["--log1p"] * bool(model.log1p) + for_counts
    if wanting and _looks_logged(stored, found):
        return [
            f"the values look logged already (they are not whole numbers, and the largest is "
            f"{found.largest:.3g}), but {wanting[0]} is meant for counts; if the file also holds "
            "the counts, choose them with --dataset"
        ]
    if model.log1p and for_counts:
        return [f"{for_counts[0]} is meant for counts, and after --log1p the values are logged"]
    return []


def _looks_logged(stored: Matrix, found: Survey) -> bool:
    if not _LOGGED_RANGE[0] < found.largest < _LOGGED_RANGE[1]:
        return False
    if found.largest * found.nonzeros > _LOGGED_TAIL * math.fsum(found.rows.sums):
        return False
    return bool(2 * stored.map_reduce(_count_fractions).totals[0] > found.nonzeros)


def _count_fractions(block: Block) -> Partial:
    entries = block.values.data if is_sparse(block.values) else block.values
    return Partial(totals=(np.count_nonzero(np.abs(entries - np.round(entries)) > 0),))
