"""Warnings for where the observed entries cannot fix the values that fill the holes."""

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair
from nlrm_cli.kernels.blocks import Block, Form, Partial
from nlrm_cli.model.problem import Problem
from nlrm_cli.solver.held_out.shrinkage import Filling
from nlrm_cli.storage.signs import row_minima
from nlrm_cli.table.labels import counted, first_few, name_of
from nlrm_cli.table.scene import has_scene

# A fill of this many times the largest observed value is an artefact.
_WILD = 2.0
_MOST_PASSES = 50


def warnings_about_holes(
    problem: Problem, x: FactorPair, rank: int, filling: Filling | None, shrinks: bool = True
) -> list[str]:
    a = problem.matrix
    warnings = _thin_lines(problem, rank) if problem.as_read.holes else []
    if not a.holes or not x[0].shape[1]:
        return warnings
    if (apart := _out_of_reach(problem)) is not None:
        labels = problem.oriented(problem.table.row_labels, problem.table.column_labels)[1]
        kind = "row" if problem.flipped else "column"
        kept = a.cleaning.columns
        names = [name_of(kind, int(j if kept is None else kept[j]), labels) for j in apart]
        warnings.append(
            f"the observed entries fall into disconnected blocks: none links {names[0]} to "
            f"{names[1]}. The values filled in between the blocks are guesses; fit each block alone"
        )
    largest = float(-row_minima(a, -x[0], x[1]).min()) / (problem.as_fitted.largest or np.inf)
    if largest > _WILD:
        warnings.append(
            f"some filled values reach {largest:.1f} times the largest observed one, so do not "
            "trust them; lower --rank" + (", or raise --shrink" if shrinks else "")
        )
    if filling and filling.fitted > (by_means := problem.oriented(*filling.by_means)[1]) > 0:
        warnings.append(
            "on held-out entries the fit predicts no better than each column's mean "
            f"(its loss is {filling.fitted / by_means:.2f} times theirs), so do not trust the "
            "filled values; lower --rank"
        )
    return warnings


def _thin_lines(problem: Problem, rank: int) -> list[str]:
    warnings = []
    table = problem.table
    shape = problem.source.shape
    holes = problem.oriented(problem.as_read.rows.holes, problem.as_read.columns.holes)
    for kind, labels, missing, length in (
        ("row", table.row_labels, holes[0], shape[1]),
        ("column", table.column_labels, holes[1], shape[0]),
    ):
        no_data = (missing == length) & has_scene(table.form)  # those lines stay as they are
        if len(thin := np.flatnonzero((length - missing < rank) & ~no_data)):
            names = first_few([name_of(kind, int(index), labels) for index in thin])
            warnings.append(
                f"{counted(len(thin), kind)} with fewer observed entries than the rank: "
                f"{names}. The values filled in there are guesses; leave those out, or lower --rank"
            )
    return warnings


def _out_of_reach(problem: Problem) -> tuple[int, int] | None:
    """Return two stored columns that no chain of observed entries joins, if there are any."""
    a = problem.matrix
    totals = problem.as_fitted
    for lines, length in (totals.rows, a.shape[1]), (totals.columns, a.shape[0]):
        if 2 * lines.holes[lines.nonzeros > 0].max() < length:  # so any two lines overlap
            return None
    reached = np.arange(a.shape[1]) == 0
    for _ in range(_MOST_PASSES):
        before = reached
        reached = a.map_reduce(_reach, (), (reached,), Form(np.float32)).totals[0]
        if reached.all():
            break
        if (reached == before).all():
            return 0, int(np.argmin(reached))
    return None


def _reach(block: Block, reached: Array) -> Partial:
    for rows in block.dense_pieces():
        observed = block.tile(rows)[1] > 0
        count = 0
        while count < reached.sum():
            count = reached.sum()
            reached = reached | observed[observed[:, reached].any(axis=1)].any(axis=0)
    return Partial(totals=(reached,))
