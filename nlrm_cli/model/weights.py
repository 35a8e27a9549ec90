"""Lay a table of weights or uncertainties over the data, entry for entry."""

from dataclasses import replace

from nlrm_cli.kernels.arrays import is_sparse
from nlrm_cli.options.model import Model
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.storage.sources.in_memory import ArraySource, canonical_rows
from nlrm_cli.storage.sources.selected import selected
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.weighted import WeightedSource
from nlrm_cli.table import Table, as_table
from nlrm_cli.table.matching import checked_match, match_either_way, match_lines


def weights_for(table: Table, model: Model) -> Table:
    """Return the weights in the data's order: by label if both have labels, or else by place."""
    given = as_table(model.weights if model.uncertainty is None else model.uncertainty)
    kind = "weights" if model.uncertainty is None else "uncertainties"
    given = given if given.path else replace(given, path=f"the {kind}")
    given = replace(given, data=as_source(given.data, given.name))
    shape = as_source(table.data, table.name).shape
    given = given if match_either_way(table.lines(1), given, 1)[0] else given.transpose()
    rows, columns = (
        checked_match(
            match_lines(table.lines(side), given.lines(side)), given, side, shape[side], table.name
        )
        for side in (0, 1)
    )
    if rows.in_order and columns.in_order:
        return given
    return given.taking(
        rows.positions, columns.positions, selected(given.data, rows.positions, columns.positions)
    )


def with_weights(source: Source, weights: Table, model: Model, budget: int) -> Source:
    of_weights = as_source(weights.data, weights.name)
    if of_weights.flipped != source.flipped or of_weights.bytes_to_hold <= budget:
        whole = of_weights.load().T if source.flipped else of_weights.load()
        of_weights = ArraySource(canonical_rows(whole) if is_sparse(whole) else whole)
    return WeightedSource(source, of_weights, model.uncertainty is not None)
