"""Nonnegative parts W and H, found by way of the low-rank answer."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from nlrm_cli.analysis.approximation import discard_checkpoint, fit
from nlrm_cli.diagnostics.description import check_rank, model_arrays
from nlrm_cli.diagnostics.groups import add_fractions_by
from nlrm_cli.diagnostics.intervals.limits import check_entries, check_unknowns
from nlrm_cli.diagnostics.intervals.of_results import add_intervals
from nlrm_cli.diagnostics.parts import add_top_features, describe_parts, name_after
from nlrm_cli.errors import InputError, OptionError
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.model.batches import FILE, annotations_of, batches_for
from nlrm_cli.model.catalogue import Catalogue, axis_shown_by, catalogue_for
from nlrm_cli.model.joining import joined
from nlrm_cli.model.problem import Problem, open_problem, sample_axis
from nlrm_cli.nmf.amounts import inexact_warnings
from nlrm_cli.nmf.mixture import Mixture
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.model import Axis, Data
from nlrm_cli.options.parts import PartsOptions
from nlrm_cli.options.progress import Progress
from nlrm_cli.rank.parts import count_parts
from nlrm_cli.result import Factorization, model_of
from nlrm_cli.result.report_types import PartsReport
from nlrm_cli.solver.mixing.stages import Knowledge, Mixed, is_guided, mix, sizes_of
from nlrm_cli.solver.solve import reserve_memory
from nlrm_cli.table import Table, as_table


@taking(PartsOptions)
def parts(options: PartsOptions) -> Factorization:
    """Split `a` into nonnegative parts, such as materials, sources or gene programmes: a ≈ W @ H.

    The samples are the rows, unless the data or `axis` says otherwise. `method` and
    `checkpoint` act on the low-rank fit that the parts start from, and `shrink` has no effect.

    Parameters
    ----------
    <options>

    Returns
    -------
    Factorization
        `W` and `H`. Each part's profile over the features sums to 1, and the largest learned part
        comes first. It also has `names`, `fractions` and `scores`, and ``report["parts"]`` has each
        part's share, top features and stability.

    Examples
    --------
    >>> import numpy as np, nlrm
    >>> profiles = np.array([[0.6, 0.4, 0.0, 0.0], [0.0, 0.1, 0.2, 0.7]])
    >>> mixtures = np.array([[9, 0], [0, 4], [6, 1], [3, 3], [8, 2]]) @ profiles
    >>> nlrm.parts(mixtures, 2).H.round(2)
    array([[0.6, 0.4, 0. , 0. ],
           [0. , 0.1, 0.2, 0.7]])
    """
    several = (
        isinstance(options.a, list | tuple)
        and options.a
        and all(len(getattr(one, "shape", ())) == 2 for one in options.a)
    )
    found = find_parts(
        *one_table(
            [as_table(one) for one in (cast(list[Data], options.a) if several else [options.a])],
            options,
        )
    )
    discard_checkpoint(options, found.converged)
    return found


def one_table(tables: list[Table], options: PartsOptions) -> tuple[Table, PartsOptions]:
    """Each of several inputs is a batch, unless the call says otherwise."""
    if len(tables) == 1:
        return tables[0], options
    if options.purest:
        raise OptionError(
            "--purest takes samples for pure, but with several inputs each also holds its "
            "input's part; leave it out, or join them into one file"
        )
    return joined(tables, options.axis), replace(
        options, batch=FILE if options.batch is None else options.batch
    )


def find_parts(table: Table, options: PartsOptions) -> Factorization:
    axis, assumed = sample_axis_for(table, options)
    warnings = ["--shrink has no effect on parts"] * bool(options.shrink)
    options = replace(options, axis=axis, shrink=0.0)
    clip = options.negative != "error"
    knowledge = Knowledge(
        None
        if options.known is None
        else catalogue_for(options.known, table, axis, "--known", clip),
        None if options.batch is None else batches_for(options.batch, table, axis),
    )
    if isinstance(options.known, Factorization):
        earlier, ours = (
            model_of(options.known),
            {"normalize": options.normalizes, "log1p": options.log1p},
        )
        if differing := [f"--{key}" for key, used in ours.items() if earlier[key] != bool(used)]:
            warnings.append(
                "the known parts are in other units, since their fit and this one differ in "
                f"{' and '.join(differing)}; use the same in both"
            )
    names = (
        None
        if options.name_by is None
        else catalogue_for(options.name_by, table, axis, "--name-by", clip)
    )
    if options.intervals:
        check_entries(table.name, table.shape)
        _check_parts(table, options, knowledge, 1 if options.rank == "auto" else options.rank or 0)
    with open_problem(table, options, sample_rows=is_guided(options, knowledge)) as problem:
        if not problem.matrix.norm:
            raise InputError(f"{table.name}: every entry is zero, so it has no parts")
        if options.rank and options.rank != "auto":
            reserve_memory(problem, check_rank(options.rank, problem))
        mixed = mix(problem, options, knowledge, partial(count_parts, problem))
        options.announce(Progress("measuring the fit"))
        mixture, sums = _for_the_user(problem, mixed, knowledge.catalogue)
        report = describe_parts(problem, options, knowledge, mixed, mixture)
        arrays = model_arrays(problem) | mixed.arrays
        if options.intervals and mixed.choice:
            try:
                _check_parts(table, options, knowledge, mixed.choice["rank"])
            except OptionError as error:  # the fit is worth keeping
                report["intervals"] = False
                warnings.append(f"there are no intervals at the rank that was chosen: {error}")
        if report["intervals"]:
            options.announce(Progress("finding intervals"))
            with mixed.seconds("intervals"):
                arrays |= add_intervals(problem, mixed, knowledge.catalogue, report)
            report["seconds"]["intervals"] = mixed.seconds["intervals"]
    if options.fractions == "given" and knowledge.catalogue:
        arrays["given_sizes"] = (
            sizes_of(knowledge.catalogue)[mixed.known] * sums[: len(mixed.known)]
        )
    if names:
        name_after(report, mixture.profiles, names)
    if options.forces_nlrm and not mixed.found.low_rank:
        _add_nlrm(report, table, options)
    if mixed.moved.any() and len(mixed.likenesses) < options.refits:
        warnings.append(
            f"--time-limit left room for {len(mixed.likenesses)} of the {options.refits} "
            "refits, so stability comes from those alone"
        )
    report["axis_assumed"] = assumed
    report["warnings"] += [
        *(note for one in (knowledge.catalogue, names) if one for note in one.notes),
        *warnings,
        *inexact_warnings(mixed.inexact),
    ]
    w, h = mixture.factors(axis == "columns")
    found = Factorization(
        np.ascontiguousarray(w),
        np.ascontiguousarray(h.T),
        report,
        table.row_labels,
        table.column_labels,
        arrays,
    )
    add_top_features(found)
    add_fractions_by(found, annotations_of(table, axis), knowledge.batches)
    return found


def sample_axis_for(table: Table, options: PartsOptions) -> tuple[Axis, bool]:
    """Which way the samples lie, and whether that is only assumed."""
    if stated := options.axis or table.samples:
        return stated, False
    if options.known is not None and (shown := axis_shown_by(options.known, table)):
        return shown, False
    needs = {
        "--min-volume": options.min_volume,
        "--purest": options.purest,
        "--normalize": options.normalizes,
        "--scale overdispersed": options.scale == "overdispersed",
        "--variable-features": options.variable_features,
    }
    if option := next(filter(needs.get, needs), None):
        sample_axis(table, option)
    return "rows", True


def _check_parts(table: Table, options: PartsOptions, knowledge: Knowledge, learned: int) -> None:
    (catalogue, batches), whole = knowledge, np.zeros(0, bool)
    if catalogue and options.select != "common":  # which keeps only a few
        whole = catalogue.whole
    free = learned + int((~whole).sum()) + (len(batches.names) if batches else 0)
    check_unknowns(table.name, table.shape[options.axis == "rows"], int(whole.sum()), free)


def _for_the_user(
    problem: Problem, mixed: Mixed, catalogue: Catalogue | None
) -> tuple[Mixture, Array]:
    """Each profile sums to 1. One that nothing needs is even, and no sample holds any of it. Also
    gives what they summed to."""
    x = problem.restore(*problem.unscaled(*mixed.mixture.factors(problem.sample_side)))
    held, profiles = Mixture.of(x, problem.model.axis == "columns")
    sums, even = profiles.sum(axis=0), np.ones_like(profiles)
    if catalogue:
        even[:, : len(mixed.known)] = catalogue.profiles[:, mixed.known] != 0
    profiles = np.where(sums > 0, profiles, even)
    return Mixture(problem.in_units(held * sums), profiles / profiles.sum(axis=0)), sums


def _add_nlrm(report: PartsReport, table: Table, options: PartsOptions) -> None:
    with open_problem(table, options) as problem:
        low_rank = fit(problem, min(report["rank"], *table.shape), options, options.announce).report
    beside = report["nlrm"]
    if (low_rank["loss"]["value"] or 0) < (report["loss"]["value"] or 0):
        beside["relative_residual"], beside["loss"] = (
            low_rank["relative_residual"],
            low_rank["loss"],
        )
    beside["lower_bound"], beside["lower_bound_method"] = (
        low_rank["lower_bound"],
        low_rank["lower_bound_method"],
    )
    if not low_rank["converged"]:
        report["converged"], report["stop_reason"] = False, low_rank["stop_reason"]
