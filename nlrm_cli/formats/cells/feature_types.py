"""Cell Ranger puts antibodies, guides and peaks in one matrix with the genes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from nlrm_cli.errors import OptionError
from nlrm_cli.formats.selection import taken
from nlrm_cli.options.model import Axis
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table

GENES = "Gene Expression"
GENE_TITLES = ("id", "name")
CELL_TITLES = ("barcode",)


def types_column(titles: Iterable[str]) -> str | None:
    return next((title for title in titles if title in ("feature_types", "feature_type")), None)


def as_cells(
    table: Table,
    samples: Axis,
    types: Sequence[str],
    options: ReadOptions,
    name: str,
    genes_only: bool,
) -> Table:
    """Return the table as cells, with the features of the wanted type.

    `genes_only` is the default for Cell Ranger's own files. An AnnData's owner has had a say.
    """
    table = replace(table, samples=samples, form={"kind": "cells"})
    counts = Counter(types)
    if not counts:
        return table
    wanted = options.feature_type or (GENES if genes_only and GENES in counts else "all")
    listing = ", ".join(f"{count:,} of {kind!r}" for kind, count in counts.items())
    if wanted != "all" and wanted not in counts:
        raise OptionError(
            f"{name}: it has features {listing}; give --feature-type one of those, or all"
        )
    warnings = table.warnings
    # CELLxGENE keeps each gene's biotype under the same title.
    if len(counts) > 1 and not options.feature_type and "protein_coding" not in counts:
        done = "they were fitted together" if wanted == "all" else f"only {wanted!r} was read"
        warnings += (
            f"it has several feature types ({listing}), and {done}; choose with --feature-type",
        )
    table = replace(table, warnings=warnings, assumed=table.assumed | {"feature_type": wanted})
    if wanted == "all":
        return table
    features = np.flatnonzero(np.array(types) == wanted)
    cells = np.arange(table.shape[samples == "columns"])
    return taken(table, *((cells, features) if samples == "rows" else (features, cells)))
