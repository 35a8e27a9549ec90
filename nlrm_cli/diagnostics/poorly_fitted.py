"""Rows and columns that the fit hardly follows, which one overall error can hide."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.model.problem import Problem
from nlrm_cli.result import Report
from nlrm_cli.storage.residuals import Errors
from nlrm_cli.table.labels import Labels

POOR = 0.3  # R²
_NAMED = 10
# The overall error flatters when it is under the first share, while the second share of the lines
# are poorly fitted, and the largest fifth of the lines hold the third share of the squares.
_SMALL_ERROR = 0.25
_MANY = 0.15
_DOMINANT = 0.75
# A line whose variance is under this share of its mean square is constant, and has no R².
_CONSTANT = 1e-9


def poorly_fitted(problem: Problem, x: FactorPair, errors: Errors) -> Report:
    surveyed = problem.as_fitted
    table = problem.table
    lines = problem.oriented(surveyed.rows, surveyed.columns)
    labels = (table.row_labels, table.column_labels)
    if table.symbols:
        symbols = Labels.of(table.symbols)
        labels = (labels[0], symbols) if table.samples == "rows" else (symbols, labels[1])
    if problem.matrix.weighted and problem.matrix.norm:
        u, v = x
        (by_row,), (by_column,) = problem.matrix.map_reduce(_weighted_totals, (u,), (v,))
        totals = [tuple(side.T) for side in problem.restore(by_row, by_column)]
    else:
        squares = problem.restore(errors.row_squares, errors.column_squares)
        totals = [
            (length - side.holes, side.sums, side.squares, missed)
            for side, length, missed in zip(lines, problem.source.shape[::-1], squares, strict=True)
        ]
    report: Report = {"hidden_by_large": None}
    for side, kind in enumerate(("rows", "columns")):
        r_squared = _r_squared(*totals[side])
        poor = r_squared < POOR
        report |= {kind: int(poor.sum()), f"worst_{kind}": _worst(r_squared, labels[side])}
        small = problem.relative(errors.residual) < _SMALL_ERROR and poor.mean() >= _MANY
        if small and _dominated(lines[side].squares):
            report["hidden_by_large"] = kind
    return {
        key: report[key]
        for key in ("rows", "columns", "worst_rows", "worst_columns", "hidden_by_large")
    }


def _dominated(squares: Array) -> bool:
    return bool(np.sort(squares)[-len(squares) // 5 :].sum() > _DOMINANT * squares.sum())


def _weighted_totals(block: Block, u: Array, v: Array) -> Partial:
    """Return what `_r_squared` takes, for each row and each column."""
    rows, columns = np.zeros((len(u), 4)), np.zeros((len(v), 4))
    for piece in block.dense_pieces():
        a, weights = block.tile(piece)
        for k, term in enumerate((1, a, a**2, (a - u[piece] @ v.T) ** 2)):
            weighted = weights * term
            rows[piece, k] = weighted.sum(axis=1)
            columns[:, k] += weighted.sum(axis=0)
    return Partial((rows,), (columns,))


def _r_squared(weights: Array, sums: Array, squares: Array, errors: Array) -> Array:
    """Return 1 - (the squared error) / (the squares about the line's own mean)."""
    spread = squares - sums**2 / np.where(weights > 0, weights, 1)
    varies = spread > _CONSTANT * squares + 1e-290
    return np.asarray(1 - np.divide(errors, spread, out=np.zeros_like(spread), where=varies))


def _worst(r_squared: Array, labels: Labels | None) -> list[Report]:
    poor = np.flatnonzero(r_squared < POOR)
    return [
        {
            "index": index,
            "label": labels[index] if labels else None,
            "r_squared": float(r_squared[index]),
        }
        for index in poor[np.argsort(r_squared[poor], kind="stable")[:_NAMED]].tolist()
    ]
