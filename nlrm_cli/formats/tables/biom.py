"""BIOM 1.0, which is JSON: observations x samples. Version 2 is a dialect of HDF5."""

import json

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.opened import Opened
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table
from nlrm_cli.table.labels import Labels


def is_json_object(head: bytes) -> bool:
    return head.lstrip().startswith(b"{") and head.lstrip()[1:].lstrip().startswith(b'"')


def read_biom(opened: Opened, options: ReadOptions) -> Table:
    from scipy import sparse

    table = json.load(opened.stream)
    if not {"matrix_type", "rows", "columns", "data"} <= table.keys():
        raise InputError(f"{opened.name}: it is JSON, but not a BIOM table; save the matrix as CSV")
    rows, columns = (Labels.of(line["id"] for line in table[side]) for side in ("rows", "columns"))
    shape = (len(rows), len(columns))
    data = np.array(table["data"], float)
    limits.check_sides(opened.name, shape)
    if table["matrix_type"] != "sparse":
        return Table(data.reshape(shape), rows, columns, format="biom", samples="columns")
    down, across, values = data.reshape(-1, 3).T
    counts = sparse.coo_array((values, (down.astype(int), across.astype(int))), shape=shape)
    return Table(counts, rows, columns, format="biom", samples="columns")
