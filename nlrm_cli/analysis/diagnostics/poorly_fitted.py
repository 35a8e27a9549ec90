"""Rows and columns that the fit hardly follows, which one overall error can hide."""

import numpy as np

from nlrm_cli.arrays import Array
from nlrm_cli.labels import Labels
from nlrm_cli.model.problem import Problem
from nlrm_cli.result import Report
from nlrm_cli.storage.residuals import Errors
from nlrm_cli.storage.survey import Lines

POOR = 0.3  # R²
_NAMED = 10
# The overall error flatters when it is under the first share, while the second share of the lines
# are poorly fitted, and the largest fifth of the lines hold the third share of the squares.
_SMALL_ERROR, _MANY, _DOMINANT = 0.25, 0.15, 0.75
# A line whose variance is under this share of its mean square is constant, and has no R².
_CONSTANT = 1e-9


def poorly_fitted(problem: Problem, errors: Errors) -> Report:
    found, table = problem.as_fitted, problem.table
    lines = problem.oriented(found.rows, found.columns)
    labels = (table.row_labels, table.column_labels)
    if table.symbols:
        symbols = Labels.of(table.symbols)
        labels = (labels[0], symbols) if table.samples == "rows" else (symbols, labels[1])
    squares = problem.restore(errors.row_squares, errors.column_squares)
    report: Report = {"hidden_by_large": None}
    for side, kind in enumerate(("rows", "columns")):
        r_squared = _r_squared(lines[side], squares[side], problem.source.shape[1 - side])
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


def _r_squared(lines: Lines, errors: Array, length: int) -> Array:
    """1 - (the squared error) / (the squares about the line's own mean)"""
    spread = lines.squares - lines.sums**2 / np.maximum(length - lines.holes, 1)
    varies = spread > _CONSTANT * lines.squares + 1e-290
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
