"""Where A and X differ: a coarse map of the error, and the rows and columns that fit worst."""

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.model.problem import Problem
from nlrm_cli.result import Fit, Report, factors_of
from nlrm_cli.table.labels import Labels

_MAP_SIDE = 120
_WORST = 10


def find_differences(problem: Problem, result: Fit) -> tuple[Array, Report]:
    """Return the root mean square error in each cell of a grid over A, and the worst lines."""
    if not problem.matrix.norm:
        return np.zeros((1, 1)), {"worst_rows": [], "worst_columns": []}
    cells = [np.arange(side) * min(side, _MAP_SIDE) // side for side in result.shape]
    u, v = problem.reduce(*factors_of(result))
    u = np.ldexp(u, -problem.matrix.cleaning.exponent)
    row_cells, column_cells = problem.reduce(cells[0], cells[1])
    summed = problem.matrix.map_reduce(_errors, (u, row_cells), (v, column_cells))
    (of_rows,), (of_columns, grid) = summed
    rows, columns = problem.restore(of_rows, of_columns)
    sizes = np.outer(np.bincount(cells[0]), np.bincount(cells[1]))
    grid = grid.T if problem.flipped else grid
    grid = grid[: len(sizes), : sizes.shape[1]]
    worst = {
        "worst_rows": _worst(problem, rows, result.row_labels),
        "worst_columns": _worst(problem, columns, result.column_labels),
    }
    return problem.in_units(np.sqrt(grid / sizes)), worst


def _errors(block: Block, u: Array, row_cells: Array, v: Array, column_cells: Array) -> Partial:
    rows = np.zeros(len(u))
    columns = np.zeros(len(v))
    grid = np.zeros((_MAP_SIDE, _MAP_SIDE))
    cells, starts = np.unique(column_cells, return_index=True)
    for piece in block.dense_pieces():
        entries, weights = block.tile(piece)
        squares = np.where(weights > 0, entries - u[piece] @ v.T, 0) ** 2
        rows[piece] = squares.sum(axis=1)
        columns += squares.sum(axis=0)
        np.add.at(grid, (row_cells[piece, None], cells), np.add.reduceat(squares, starts, axis=1))
    return Partial((rows,), (columns, grid))


def _worst(problem: Problem, squares: Array, labels: Labels | None) -> list[Report]:
    return [
        {
            "index": int(index),
            "label": labels[index] if labels else None,
            "residual": float(problem.in_units(np.sqrt(squares[index]))),
            "share": float(squares[index] / squares.sum()),
        }
        for index in np.argsort(-squares, kind="stable")[:_WORST]
        if squares[index] > 0
    ]
