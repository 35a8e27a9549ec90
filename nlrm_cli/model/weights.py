"""Lay a table of weights or uncertainties over the data, entry for entry."""

from dataclasses import replace

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import is_sparse
from nlrm_cli.options.model import Model
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.storage.sources.in_memory import ArraySource, canonical_rows
from nlrm_cli.storage.sources.selected import selected
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.weighted import WeightedSource
from nlrm_cli.table import Table, as_table
from nlrm_cli.table.labels import counted, listed
from nlrm_cli.table.matching import match_lines


def weights_for(table: Table, model: Model) -> Table:
    """In the data's order: by label where both have labels, and otherwise by position."""
    given = as_table(model.weights if model.uncertainty is None else model.uncertainty)
    kind = "weights" if model.uncertainty is None else "uncertainties"
    given = given if given.path else replace(given, path=f"the {kind}")
    source = as_source(given.data, given.name)
    shape = as_source(table.data, table.name).shape
    matches = [match_lines(table.lines(side), given.lines(side)) for side in (0, 1)]
    for side, match, word in zip((0, 1), matches, ("row", "column"), strict=True):
        if match is None and source.shape[side] != shape[side]:
            raise InputError(
                f"{given.name}: it is {source.shape[0]:,} x {source.shape[1]:,} and "
                f"{table.name} is "
                f"{shape[0]:,} x {shape[1]:,}; give one of the {kind} for each entry, in a table "
                "that lies the same way round"
            )
        if match and match.repeated:
            raise InputError(
                f"{given.name}: {word}s cannot be matched by label, since {listed(match.repeated)} "
                f"stands more than once; put them in the order of {table.name}"
            )
        if match and match.lacking:
            raise InputError(
                f"{given.name}: it lacks {counted(len(match.lacking), word)} of {table.name}: "
                f"{listed(match.lacking)}; label both tables alike, the same way round"
            )
    if all(match is None or match.in_order for match in matches):
        return replace(given, data=source)
    rows, columns = (
        np.arange(length) if match is None else match.positions
        for match, length in zip(matches, shape, strict=True)
    )
    return given.taking(rows, columns, selected(source, rows, columns))


def with_weights(source: Source, weights: Table, model: Model, budget: int) -> Source:
    own = as_source(weights.data, weights.name)
    if own.flipped != source.flipped or own.bytes_to_hold <= budget:
        whole = own.load().T if source.flipped else own.load()
        own = ArraySource(canonical_rows(whole) if is_sparse(whole) else whole)
    return WeightedSource(source, own, model.uncertainty is not None)
