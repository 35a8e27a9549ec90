"""Refuse entries that cannot be fitted, and warn of ones that do not suit the model."""

import math

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import Array, is_sparse, oriented
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.options.combinations import FOR_COUNTS
from nlrm_cli.options.settings import Settings
from nlrm_cli.storage.cleaning import Cleaning
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.survey import Flaw, Survey, survey
from nlrm_cli.table import Table
from nlrm_cli.table.labels import counted
from nlrm_cli.table.scene import has_scene

# Outside these, the products that make up X would underflow and lose their sign, or overflow.
_LEAST_NORM = 1e-220
_MOST_NORM = 1e307
# Logged counts and intensities have their largest value in this range, and no long tail: it is
# within this many times the mean of the values that are not zero.
_LOGGED_RANGE = (1.5, 30)
_LOGGED_TAIL = 15


def check_entries(
    table: Table, weights: Table | None, stored: Matrix, totals: Survey, settings: Settings
) -> None:
    def refuse(flaw: Flaw, kind: str, way_out: str, of: Table = table) -> None:
        if flaw.first is not None:
            entries = counted(flaw.count, f"{kind} entry", f"{kind} entries")
            first = "the first at" if flaw.count > 1 else "at"
            raise InputError(f"{of.name}: {entries}, {first} {of.place(*flaw.first)}. {way_out}")

    refuse(totals.infinite, "infinite", "Put a number there, or NaN with --missing fit")
    if settings.missing == "error":
        way_out = "Use --missing fit to fit around the holes, or --missing zero"
        way_out += (
            f" (they come from {cause})" if (cause := table.assumed.get("holes_from")) else ""
        )
        refuse(
            _inside_the_scene(stored, totals) if has_scene(table.form) else totals.missing,
            "missing (empty or NaN)",
            way_out,
        )
    if settings.negative == "error":
        way_out = "Use --negative clip to read them as zero, or --negative keep to fit them as is"
        if table.path:
            way_out += "; if they stand for missing values, name them in --missing-marks"
        if len(table.assumed.get("datasets", ())) > 1:
            way_out += "; the file also has other matrices for --dataset, which nlrm inspect lists"
        refuse(totals.negative, "negative", way_out)
    if weights and settings.uncertainty is not None:
        way_out = "Give each observed value an uncertainty above zero, or leave that value empty"
        refuse(totals.bad_weights, "zero, negative or missing", way_out, weights)
    elif weights:
        way_out = "Give each observed value a weight of zero or more"
        refuse(totals.bad_weights, "negative, infinite or missing", way_out, weights)
    if totals.holes == len(totals.rows.holes) * len(totals.columns.holes):
        how = "missing or has a weight of zero" if weights else "missing"
        raise InputError(f"{table.name}: every entry is {how}; check how it is read")
    check_norm(table, totals.norm)


def outside_the_scene(table: Table, totals: Survey, flipped: bool) -> dict[str, Array]:
    """Return the pixels and the bands with no data at all, which are always left out."""
    if not has_scene(table.form):
        return {}
    pixels, bands = oriented(flipped != table.transposed, totals.rows.holes, totals.columns.holes)
    invalid = ~np.array((table.form or {}).get("valid_bands", [True]))
    gone = (
        pixels == len(bands),
        (bands == len(pixels)) | (invalid if len(invalid) == len(bands) else False),
    )
    if not (totals.missing.count or invalid.any()):
        return {}
    return {
        key: np.flatnonzero(is_gone)
        for key, is_gone in zip(("no_data_pixels", "no_data_bands"), gone, strict=True)
        if is_gone.any()
    }


def _inside_the_scene(stored: Matrix, totals: Survey) -> Flaw:
    """Return the missing entries that are left once those lines are."""
    m, n = stored.shape
    missing = totals.missing
    rows, columns = np.flatnonzero(totals.rows.holes < n), np.flatnonzero(totals.columns.holes < m)
    if not missing.count or totals.holes == m * n - len(rows) * len(columns):
        return Flaw()
    inside = survey(stored.cleaned(Cleaning(rows=rows, columns=columns))).missing
    down, across = oriented(stored.flipped, rows, columns)
    return Flaw(
        inside.count, inside.first and (int(down[inside.first[0]]), int(across[inside.first[1]]))
    )


def check_norm(table: Table, norm: float) -> None:
    if norm and not _LEAST_NORM <= norm <= _MOST_NORM:
        raise InputError(
            f"{table.name}: the matrix's norm is outside {_LEAST_NORM:g} to {_MOST_NORM:g}; "
            f"scale it {'up' if norm < 1 else 'down'}"
        )


def warnings_about_logs(logged: bool, totals: Survey, settings: Settings) -> list[str]:
    for_counts = ["--loss kl"] if settings.loss == "kl" else []
    if settings.scale in FOR_COUNTS:
        for_counts.append(f"--scale {settings.scale}")
    wanting = ["--log1p", *for_counts] if settings.log1p else for_counts
    if wanting and logged:
        return [
            f"the values look logged already (they are not whole numbers, and the largest is "
            f"{totals.largest:.3g}), but {wanting[0]} is meant for counts; if the file also holds "
            "the counts, choose them with --dataset"
        ]
    if settings.log1p and for_counts:
        return [f"{for_counts[0]} is meant for counts, and after --log1p the values are logged"]
    return []


def looks_logged(stored: Matrix, totals: Survey) -> bool:
    if not _LOGGED_RANGE[0] < totals.largest < _LOGGED_RANGE[1]:
        return False
    if totals.largest * totals.nonzeros > _LOGGED_TAIL * math.fsum(totals.rows.sums):
        return False
    return bool(2 * stored.map_reduce(_count_fractions).totals[0] > totals.nonzeros)


def is_whole_numbers(a: Matrix) -> bool:
    return not a.map_reduce(_count_fractions).totals[0]


def _count_fractions(block: Block) -> Partial:
    entries = block.values.data if is_sparse(block.values) else block.values
    return Partial(totals=(np.count_nonzero(np.abs(entries - np.round(entries)) > 0),))
