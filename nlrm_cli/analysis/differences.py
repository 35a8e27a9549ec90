"""Where A and X differ: a coarse map of the error, and the rows and columns that fit worst."""

import numpy as np

from nlrm_cli.arrays import Array, Block
from nlrm_cli.labels import Labels
from nlrm_cli.matrix.base import Partial
from nlrm_cli.matrix.problem import Problem
from nlrm_cli.matrix.products import dense_pieces
from nlrm_cli.matrix.residuals import difference
from nlrm_cli.result import Report, Result

_MAP_SIDE = 120
_WORST = 10


def find_differences(problem: Problem, result: Result) -> tuple[Array, Report]:
    """(The root mean square error in each cell of a grid over A, the worst rows and columns)."""
    if not problem.matrix.norm:
        return np.zeros((1, 1)), {"worst_rows": [], "worst_columns": []}
    cells = [np.arange(side) * min(side, _MAP_SIDE) // side for side in result.shape]
    scaled = np.ldexp(result.s, -problem.matrix.cleaning.exponent)
    u, v = problem.reduce(result.U * scaled, result.Vt.T)
    row_cells, column_cells = problem.reduce(cells[0], cells[1])
    found = problem.matrix.fold(_errors, (u, row_cells), (v, column_cells))
    rows, columns = problem.restore(found.stacked[0], found.totals[0])
    sizes = np.outer(np.bincount(cells[0]), np.bincount(cells[1]))
    grid = (found.totals[1].T if problem.flipped else found.totals[1])[
        : len(sizes), : sizes.shape[1]
    ]
    worst = {
        "worst_rows": _worst(problem, rows, result.row_labels),
        "worst_columns": _worst(problem, columns, result.column_labels),
    }
    return problem.unscale(np.sqrt(grid / sizes)), worst


def _errors(block: Block, u: Array, row_cells: Array, v: Array, column_cells: Array) -> Partial:
    rows, columns, grid = np.zeros(len(u)), np.zeros(len(v)), np.zeros((_MAP_SIDE, _MAP_SIDE))
    cells, starts = np.unique(column_cells, return_index=True)
    for piece in dense_pieces(block):
        squares = difference(block[piece], u[piece], v) ** 2
        rows[piece] = squares.sum(axis=1)
        columns += squares.sum(axis=0)
        np.add.at(grid, (row_cells[piece, None], cells), np.add.reduceat(squares, starts, axis=1))
    return Partial((rows,), (columns, grid))


def _worst(problem: Problem, squares: Array, labels: Labels | None) -> list[Report]:
    return [
        {
            "index": int(index),
            "label": labels[index] if labels else None,
            "residual": float(problem.unscale(np.sqrt(squares[index]))),
            "share": float(squares[index] / squares.sum()),
        }
        for index in np.argsort(-squares, kind="stable")[:_WORST]
        if squares[index] > 0
    ]
