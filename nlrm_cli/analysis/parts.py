"""Nonnegative parts W and H, found by way of the low-rank answer."""

from dataclasses import replace

import numpy as np

from nlrm_cli.analysis.approximation import discard_checkpoint
from nlrm_cli.diagnostics.description import (
    check_rank,
    model_arrays,
)
from nlrm_cli.diagnostics.parts import describe_parts
from nlrm_cli.errors import InputError
from nlrm_cli.model.problem import Problem, open_problem, sample_axis
from nlrm_cli.nmf.amounts import amounts, inexact_warnings
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.parts import PartsCall
from nlrm_cli.options.progress import Stopwatch
from nlrm_cli.rank.parts import count_parts
from nlrm_cli.result import Factorization
from nlrm_cli.solver.parts import Finder
from nlrm_cli.solver.solve import reserve_memory
from nlrm_cli.table import Table, as_table


@taking(PartsCall)
def parts(asked: PartsCall) -> Factorization:
    """Split `a` into nonnegative parts, such as materials, sources or gene programmes: a ≈ W @ H.

    The samples are the rows, unless the data or `axis` says otherwise. `method` and
    `checkpoint` act on the low-rank fit that the parts start from, and `shrink` has no effect.

    Parameters
    ----------
    <options>

    Returns
    -------
    Factorization
        `W` and `H`. Each part's profile over the features sums to 1, and the largest part comes
        first. ``report["parts"]`` has each one's share, top features and stability.

    Examples
    --------
    >>> import numpy as np, nlrm
    >>> profiles = np.array([[0.6, 0.4, 0.0, 0.0], [0.0, 0.1, 0.2, 0.7]])
    >>> mixtures = np.array([[9, 0], [0, 4], [6, 1], [3, 3], [8, 2]]) @ profiles
    >>> nlrm.parts(mixtures, 2).H.round(2)
    array([[0.6, 0.4, 0. , 0. ],
           [0. , 0.1, 0.2, 0.7]])
    """
    found = find_parts(as_table(asked.a), asked)
    discard_checkpoint(asked, found.converged)
    return found


def find_parts(table: Table, asked: PartsCall) -> Factorization:
    stated = asked.axis or (
        sample_axis(table, "--min-volume") if asked.min_volume else table.samples
    )
    warnings = ["--shrink has no effect on parts"] * bool(asked.shrink)
    with open_problem(table, asked) as problem:
        if not problem.matrix.norm:
            raise InputError(f"{table.name}: every entry is zero, so it has no parts")
        problem = replace(problem, model=replace(problem.model, axis=stated or "rows", shrink=0.0))
        side, watch = problem.sample_side, Stopwatch()
        finder = Finder(problem.objective, side, replace(asked, shrink=0.0))
        with watch("rank_choice"):
            choice = count_parts(problem, finder) if asked.rank == "auto" else None
        rank = check_rank(choice["rank"] if choice else asked.rank, problem)
        reserve_memory(problem, rank)
        with watch("parts"):
            found = finder.search(rank)
            held, inexact = amounts(
                problem.objective, found.mixture.profiles, side, found.mixture.amounts
            )
            found = found._replace(
                mixture=_largest_first(problem, found.mixture._replace(amounts=held))
            )
        with watch("refits"):
            likenesses = finder.likenesses(found, asked.refits)
        if len(likenesses) < asked.refits:
            warnings.append(
                f"--time-limit left room for {len(likenesses)} of the {asked.refits} refits, "
                "so stability comes from those alone"
            )
        mixture = _for_the_user(problem, found.mixture)
        report = describe_parts(problem, asked, found, mixture, likenesses, choice, watch)
    report["axis_assumed"] = not stated
    report["warnings"] += [*warnings, *inexact_warnings(inexact)]
    w, h = mixture.factors(stated == "columns")
    return Factorization(
        np.ascontiguousarray(w),
        np.ascontiguousarray(h.T),
        report,
        table.row_labels,
        table.column_labels,
        model_arrays(problem),
    )


def _largest_first(problem: Problem, mixture: Mixture) -> Mixture:
    left, right = problem.unscaled(*mixture.factors(problem.sample_side))
    return mixture.taking(np.argsort(-left.sum(axis=0) * right.sum(axis=0), kind="stable"))


def _for_the_user(problem: Problem, mixture: Mixture) -> Mixture:
    """Each profile sums to 1. One that nothing needs is even, and no sample holds any of it."""
    x = problem.restore(*problem.unscaled(*mixture.factors(problem.sample_side)))
    held, profiles = Mixture.of(x, problem.model.axis == "columns")
    sums = profiles.sum(axis=0)
    profiles = np.where(sums > 0, profiles / np.where(sums > 0, sums, 1), 1 / len(profiles))
    return Mixture(problem.in_units(held * sums), profiles)
