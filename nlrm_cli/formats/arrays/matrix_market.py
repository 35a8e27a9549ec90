"""Matrix Market files.

The entries go through `numpy.loadtxt`, since SciPy's reader silently takes `3,7` for 3.
"""

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.formats.opened import Opened, open_input, reading
from nlrm_cli.formats.text.lines import Line, Lines
from nlrm_cli.kernels.arrays import Array, Values
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.table import Table
from nlrm_cli.table.labels import shorten

_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_matrix_market(opened: Opened, options: ReadOptions) -> Table:
    name = opened.name
    lines = Lines(opened, options.encoding)
    _, _, layout, field, symmetry = next(lines)[1].lower().split()
    if field == "complex":
        raise InputError(f"{name}: the entries are complex; save their real part or magnitude")
    mirror = _MIRROR_SIGNS[symmetry]
    sizes = next(text for _, text in lines if _has_content(text))
    m, n, *declared = map(int, sizes.split())
    limits.check_sides(name, (m, n))
    if layout == "array":
        width = 1
        count = n * (n + mirror) // 2 if mirror else m * n
    else:
        width = 2 if field == "pattern" else 3
        count = declared[0]
    pieces = [np.empty((0, width))]
    entries_read = 0
    for batch in lines.batches():
        if entries := [line for line in batch if _has_content(line[1])]:
            pieces.append(_parse(name, entries, width, (m, n), field == "integer"))
            entries_read += len(entries)
            limits.check_fits(name, 8 * width * entries_read)
        if entries_read > count:
            break
    if entries_read != count:
        present = "more" if entries_read > count else f"{entries_read:,}"
        raise InputError(
            f"{name}: it declares {count:,} entries and holds {present}; "
            "if it is truncated, copy or save it again"
        )
    build = _dense if layout == "array" else _sparse
    return Table(build(np.concatenate(pieces), (m, n), mirror), format="matrix market")


def _has_content(text: str) -> bool:
    return text.lstrip()[:1] not in ("", "%")


def _parse(name: str, lines: list[Line], width: int, shape: tuple[int, int], whole: bool) -> Array:
    try:
        entries = np.loadtxt([text for _, text in lines], comments=None, ndmin=2)
    except ValueError:
        entries = np.empty((0, 0))
    if entries.shape[1] != width:
        fault = f"is not {width} numbers"
    elif width > 1 and not _are_places(entries[:, :2], shape):
        fault = f"has no place in a {shape[0]} x {shape[1]} matrix"
    elif whole and (entries != np.floor(entries)).any():
        fault = "is not a whole number, though the first line says integer"
    else:
        return entries
    if len(lines) > 1:  # halve the batch until the line at fault is alone
        for half in lines[: len(lines) // 2], lines[len(lines) // 2 :]:
            _parse(name, half, width, shape, whole)
    raise InputError(f"{name}: line {lines[0][0]}: {shorten(lines[0][1])!r} {fault}; correct it")


def _are_places(indices: Array, shape: tuple[int, int]) -> bool:
    return bool(((indices % 1 == 0) & (indices >= 1) & (indices <= shape)).all())


def _dense(entries: Array, shape: tuple[int, int], mirror: int) -> Array:
    if not mirror:
        return entries.reshape(shape, order="F")
    matrix = np.zeros(shape)
    columns, rows = np.triu_indices(shape[0], k=int(mirror < 0))
    matrix[columns, rows] = mirror * entries[:, 0]
    matrix[rows, columns] = entries[:, 0]
    return matrix


def _sparse(entries: Array, shape: tuple[int, int], mirror: int) -> Values:
    from scipy import sparse

    rows, columns = (entries[:, axis].astype(np.int32) - 1 for axis in (0, 1))
    values = entries[:, 2].copy() if entries.shape[1] == 3 else np.ones(len(entries))
    if mirror:
        off = rows != columns
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
        values = np.append(values, mirror * values[off])
    return sparse.coo_array((values, (rows, columns)), shape=shape)


def declared_shape(path: str) -> tuple[int, ...]:
    with open_input(path) as opened, reading(path, "Matrix Market"):
        sizes = next(text for _, text in Lines(opened, None) if _has_content(text))
        return tuple(map(int, sizes.split()[:2]))
