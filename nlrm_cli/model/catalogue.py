"""Known profiles, laid over the data's features."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.kernels.arrays import Array, dense, oriented, row_lengths
from nlrm_cli.options.model import Axis
from nlrm_cli.result import (
    Factorization,
    Result,
    amounts_and_profiles,
    input_of,
    lines_of,
    parts_of,
    sample_side,
)
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.table import Table, as_table
from nlrm_cli.table.channels import positions_of, unit_ratio
from nlrm_cli.table.labels import Labels, counted, listed, shorten
from nlrm_cli.table.matching import Match, checked_match, made_unique, match_either_way, match_lines

_SAME = 1 - 1e-12  # a cosine
# Channels lie nearly evenly: nine steps in ten are under this many times the median. IDs do not.
_EVEN_STEPS = 3


@dataclass(frozen=True, eq=False)
class Catalogue:
    profiles: Array  # a column for each, in the file's units. NaN is free to be fitted.
    names: list[str | None]
    notes: list[str]
    fitted_features: Array | None = None  # those that an earlier result's amounts came from

    @property
    def sizes(self) -> Array:
        """The sum of each profile's given entries, or 1 where they are all zero."""
        sums = np.nansum(self.profiles, axis=0)
        return np.where(sums > 0, sums, 1)

    @property
    def whole(self) -> Array:
        """Which profiles have no empty cell, on the features that the catalogue has at all."""
        free = np.isnan(self.profiles)
        return np.asarray(~free[~free.all(axis=1)].any(axis=0))


def catalogue_for(
    given: Any, data: Table, axis: Axis, option: str, clip: bool = False
) -> Catalogue:
    """Return a matrix's or a `Factorization`'s profiles on the data's features.

    `clip` reads negative entries as zero.
    """
    table, used = _as_table(given, axis, option)
    side, match = features_in(table, data, axis)
    values = dense(as_source(table.data, table.name).load()).astype(float)
    values = values.T if side else values
    labels = table.lines(1 - side).labels
    names: list[str | None] = (
        list(made_unique(list(labels))) if labels else [None] * values.shape[1]
    )
    values = _checked(np.maximum(values, 0) if clip else values, table, side)
    count = data.shape[axis == "rows"]
    notes = table.warnings_with_name()
    if not (match and not match.lacking) and (channels := _channels(table, side, data, axis)):
        profiles = _interpolated(values, *channels, table.name)
        used = None
        notes.append(
            f"{table.name}: its {len(values):,} channels were interpolated to the data's {count:,}"
        )
    else:
        match = checked_match(match, table, side, count, data.name, may_lack=True)
        profiles = np.where(match.positions[:, None] < 0, np.nan, values[match.positions])
        used = None if used is None else np.flatnonzero(np.isin(match.positions, used))
        notes += _unmatched(match, table.name, option)
    catalogue = Catalogue(profiles, names, notes, used)
    if option == "--known":
        _check_profiles(catalogue, table.name)
    return catalogue


def axis_shown_by(given: Any, data: Table) -> Axis | None:
    """Return which way the samples lie, if only one side of the data has the catalogue's labels."""
    table = _as_table(given, "rows", "--known")[0]
    matches = [match_either_way(data.lines(side), table, 0)[1] for side in (0, 1)]
    rows, columns = (bool(match and match.found) for match in matches)
    if rows == columns:
        return None
    return "columns" if rows else "rows"


def features_in(table: Table, data: Table, axis: Axis) -> tuple[int, Match | None]:
    """Return the side of a catalogue that has the features.

    With no labels to go by, it lies as a result's profiles do, unless only the other way fits.
    """
    usual = int(axis == "rows")
    side, match = match_either_way(data.lines(usual), table, usual)
    if match and match.found:
        return side, match
    count = data.shape[usual]
    sides = (usual, 1 - usual)
    spectral = [k for k in sides if _channels(table, k, data, axis)]
    side = next((k for k in (*spectral, *sides) if k in spectral or table.shape[k] == count), usual)
    return side, match_lines(data.lines(usual), table.lines(side))


def _as_table(given: Any, axis: Axis, option: str) -> tuple[Table, Array | None]:
    """Return the profiles as a table, and for a result any features that its amounts came from."""
    if isinstance(given, Result):
        raise OptionError(
            f"{option} takes profiles, which a result of approximate lacks; give a result of parts"
        )
    if not isinstance(given, Factorization):
        table = as_table(given)
        return replace(table, path=table.path or f"the matrix of {option}"), None
    parts = parts_of(given)
    features = lines_of(given, 1 - sample_side(given))
    labels = features.labels
    if labels:
        fields = (*labels.fields, *map(tuple, features.aliases))
        labels = Labels(fields, labels.titles + ("",) * len(features.aliases))
    table = Table(
        amounts_and_profiles(given)[1][:, : parts.shared].T,
        Labels.of(given.names[: parts.shared]),
        labels,
        getattr(given, "path", f"the result in {option}"),
        form=input_of(given).get("form"),
        samples="rows",
    )
    return table if axis == "rows" else table.transpose(), parts.fitted_features


def _checked(values: Array, table: Table, side: int) -> Array:
    if (wrong := (values < 0) | np.isinf(values)).any():
        place = table.place(*oriented(side, *map(int, np.argwhere(wrong)[0])))
        raise InputError(
            f"{table.name}: a profile has a negative or infinite entry at {place}; correct it "
            "or leave that cell empty"
            + (
                ", or use --negative clip to read it as zero"
                if np.isfinite(values[wrong][0])
                else ""
            )
        )
    return values


def _unmatched(match: Match, name: str, option: str) -> list[str]:
    fate = "were fitted" if option == "--known" else "were not compared"
    lacking = (
        f"{name}: it lacks {counted(len(match.lacking), 'feature')} of the data "
        f"({listed(match.lacking)}), where its profiles {fate}"
    )
    unused = (
        f"{name}: {counted(len(match.unused), 'feature')} that the data lacks "
        f"{'was' if len(match.unused) == 1 else 'were'} left out ({listed(match.unused)})"
    )
    return ([lacking] if match.lacking else []) + ([unused] if match.unused else [])


def _channels(table: Table, side: int, data: Table, axis: Axis) -> tuple[Array, Array] | None:
    """Return where the catalogue's features and the data's lie along a spectrum, in the data's
    units.
    """
    theirs, their_units = positions_of(table, side)
    ours, units = positions_of(data, int(axis == "rows"))
    if theirs is None or ours is None or min(len(ours), len(theirs)) < 3:
        return None
    steps = np.abs(np.diff(ours))
    if not data.holds("cube") and np.quantile(steps, 0.9) > _EVEN_STEPS * np.median(steps):
        return None
    return theirs * unit_ratio(their_units, units), ours


def _interpolated(values: Array, theirs: Array, ours: Array, name: str) -> Array:
    order = np.argsort(theirs)
    low = theirs.min()
    high = theirs.max()
    slack = np.median(np.diff(theirs[order])) / 2
    if ours.min() < low - slack or ours.max() > high + slack:
        raise InputError(
            f"{name}: it covers {low:g} to {high:g} and the data {ours.min():g} to "
            f"{ours.max():g}; give both in one unit, and leave out the data's other channels "
            "with --drop-columns or --drop-rows"
        )
    return np.column_stack([np.interp(ours, theirs[order], profile[order]) for profile in values.T])


def _check_profiles(catalogue: Catalogue, name: str) -> None:
    def refuse(k: int, fault: str) -> NoReturn:
        raise InputError(f"{name}: {called(k)} {fault}; take it out of the file")

    def called(k: int) -> str:
        return f"profile {k + 1}" + (
            f" ({shorten(label)!r})" if (label := catalogue.names[k]) else ""
        )

    given = np.nan_to_num(catalogue.profiles)
    free = np.isnan(catalogue.profiles)
    for k in np.flatnonzero(free.all(axis=0) | ~(given.any(axis=0) | free.any(axis=0))).tolist():
        refuse(k, "is empty on the data's features")
    given /= np.where(given.any(axis=0), given.max(axis=0), 1)  # so that the squares are in range
    directions = given / np.maximum(row_lengths(given.T), 1e-300) * catalogue.whole
    for k, earlier in np.argwhere(np.tril(directions.T @ directions, -1) > _SAME).tolist():
        refuse(k, f"is the same as {called(earlier)}, so their amounts cannot be told apart")
