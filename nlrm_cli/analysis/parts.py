"""Nonnegative parts W and H, which is to say NMF: from a table to a `Factorization`."""

import time
from dataclasses import replace
from typing import Any, cast

import numpy as np

from nlrm_cli.analysis.approximation import discard_checkpoint
from nlrm_cli.analysis.nlrm_beside import add_nlrm
from nlrm_cli.analysis.parts_stages import Knowledge, Stages, has_a_scope
from nlrm_cli.diagnostics.description import check_rank, fitted_state, model_arrays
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
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.parts_fit import PartsFit
from nlrm_cli.options.keywords import taking
from nlrm_cli.options.model import Axis, Data
from nlrm_cli.options.parts import PartsOptions, usual_fractions
from nlrm_cli.options.progress import Progress
from nlrm_cli.rank.parts import least_stability
from nlrm_cli.result import Factorization, model_of, with_state
from nlrm_cli.result.report_types import PartsReport, RankChoice
from nlrm_cli.result.state import FittedParts
from nlrm_cli.solver.nmf_rival import Rival
from nlrm_cli.table import Table, as_table


@taking(PartsOptions)
def parts(options: PartsOptions) -> Factorization:
    """Split `a` into nonnegative parts, such as materials, sources or gene programmes: a ≈ W @ H.

    The samples are the rows, unless the data or `axis` says otherwise. `method` and
    `checkpoint` act on the NLRM fit that is reported beside the parts, and `shrink` has no effect.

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
    is_list = isinstance(options.a, list | tuple) and len(options.a) > 0
    inputs = cast(list[Data], options.a)
    if not (is_list and all(len(getattr(matrix, "shape", ())) == 2 for matrix in inputs)):
        inputs = [options.a]
    fit = find_parts(*one_table(list(map(as_table, inputs)), options))
    discard_checkpoint(options, fit.converged)
    return fit


def one_table(tables: list[Table], options: PartsOptions) -> tuple[Table, PartsOptions]:
    """Join several inputs. Each is a batch, unless the options name others."""
    if len(tables) == 1:
        return tables[0], options
    if options.purest:
        raise OptionError(
            "--purest takes samples for pure, but with several inputs each also holds its "
            "input's part; leave it out, or join them into one file"
        )
    batch = FILE if options.batch is None else options.batch
    return joined(tables, options.axis), replace(options, batch=batch)


def find_parts(table: Table, options: PartsOptions) -> Factorization:
    axis, is_assumed = sample_axis_for(table, options)
    warnings = _warnings_about_options(options)
    options = replace(options, axis=axis, shrink=0.0)
    catalogue = _catalogue(options.known, table, options, "--known")
    batches = None if options.batch is None else batches_for(options.batch, table, axis)
    namesakes = _catalogue(options.name_by, table, options, "--name-by")
    knowledge = Knowledge(catalogue, batches)
    if options.intervals:
        check_entries(table.name, table.shape)
        least_learned = 1 if options.rank == "auto" else options.rank or 0
        _check_intervals(table, options, knowledge, least_learned)

    with open_problem(table, options, sample_rows=has_a_scope(options)) as problem:
        fit = _fit(problem, options, knowledge)
    report = fit.report
    if options.forces_nlrm and has_a_scope(options):
        with open_problem(table, options) as whole:
            add_nlrm(report, whole, options)
    if namesakes:
        name_after(fit, namesakes)
    report["axis_assumed"] = is_assumed
    report["warnings"] += [
        note for given in (catalogue, namesakes) if given for note in given.notes
    ]
    report["warnings"] += warnings
    add_top_features(fit)
    add_fractions_by(fit, annotations_of(table, axis), batches)
    return fit


def sample_axis_for(table: Table, options: PartsOptions) -> tuple[Axis, bool]:
    """Return which way the samples lie, and whether that is only assumed."""
    if stated := options.axis or table.samples:
        return stated, False
    if options.known is not None and (shown := axis_shown_by(options.known, table)):
        return shown, False
    needs_the_axis = {
        "--min-volume": options.min_volume,
        "--purest": options.purest,
        "--normalize": options.normalizes,
        "--scale overdispersed": options.scale == "overdispersed",
        "--variable-features": options.variable_features,
    }
    if option := next(filter(needs_the_axis.get, needs_the_axis), None):
        sample_axis(table, option)
    return "rows", True


def _fit(problem: Problem, options: PartsOptions, knowledge: Knowledge) -> Factorization:
    table = problem.table
    if not problem.matrix.norm:
        raise InputError(f"{table.name}: every entry is zero, so it has no parts")
    if options.rank and options.rank != "auto":
        problem.reserve_memory(check_rank(options.rank, problem))
    stages = Stages(problem, options, knowledge)
    fit = stages.run()

    options.announce(Progress("measuring the fit"))
    factors, profile_sums = _for_the_user(problem, fit, knowledge.catalogue)
    roles = _fitted_parts(stages, fit, profile_sums)
    state = fitted_state(problem, 0.0, roles)
    report = describe_parts(problem, options, state, fit, factors, knowledge.catalogue)
    _add_rank_choice(report, stages.rank_choice, fit)
    report["seconds"] |= stages.seconds
    if not has_a_scope(options):
        nmf = fit.factors.as_stored(problem.sample_side)
        add_nlrm(report, problem, options, Rival(nmf, fit.model.loss(fit.factors)), stages.svd)
    arrays = model_arrays(problem) | roles.as_arrays()
    if options.intervals:
        arrays |= _intervals(stages, fit, report)

    w, h = factors.as_stored(options.axis == "columns")
    labels = table.row_labels, table.column_labels
    result = Factorization(
        np.ascontiguousarray(w), np.ascontiguousarray(h.T), report, *labels, arrays
    )
    return with_state(result, state)


def _catalogue(given: Any, table: Table, options: PartsOptions, flag: str) -> Catalogue | None:
    assert options.axis
    if given is None:
        return None
    return catalogue_for(given, table, options.axis, flag, clip=options.negative != "error")


def _warnings_about_options(options: PartsOptions) -> list[str]:
    warnings = ["--shrink has no effect on parts"] if options.shrink else []
    if isinstance(options.known, Factorization):
        earlier = model_of(options.known)
        differs = {
            "--normalize": earlier.normalize != options.normalizes,
            "--log1p": earlier.log1p != bool(options.log1p),
        }
        if flags := " and ".join(filter(differs.get, differs)):
            warnings.append(
                f"the known parts are in other units, since their fit and this one differ in "
                f"{flags}; use the same in both"
            )
    return warnings


def _for_the_user(
    problem: Problem, fit: PartsFit, catalogue: Catalogue | None
) -> tuple[Factors, Array]:
    """Return the user's factors, in which each profile sums to 1, and those sums before.

    A profile that nothing needs becomes even, and no sample holds any of it.
    """
    pair = problem.restore(*problem.unscaled(*fit.factors.as_stored(problem.sample_side)))
    amounts, profiles = Factors.from_stored(pair, problem.model.axis == "columns")
    sums = profiles.sum(axis=0)
    even = np.ones_like(profiles)
    if catalogue:
        even[:, : len(fit.known)] = catalogue.profiles[:, fit.known] != 0
    profiles = np.where(sums > 0, profiles, even)
    return Factors(problem.in_units(amounts * sums), profiles / profiles.sum(axis=0)), sums


def _fitted_parts(stages: Stages, fit: PartsFit, profile_sums: Array) -> FittedParts:
    options = stages.options
    catalogue, batches = stages.knowledge
    given_sizes = None
    if catalogue and options.fractions == "given":
        given_sizes = catalogue.sizes[fit.known] * profile_sums[: len(fit.known)]
    batch = options.batch
    batch_column = batch if isinstance(batch, str) else getattr(batch, "path", "labels")
    return FittedParts(
        known=tuple(fit.known),
        learned=fit.learned,
        batches=batches.names if batches else (),
        batch_column=batch_column if batches else None,
        select=options.select,
        fractions=options.fractions or usual_fractions(stages.problem.table.form),
        has_free_entries=bool(fit.search.starts),
        prevalence=fit.prevalence,
        fitted_features=stages.fitted_features,
        given_sizes=given_sizes,
    )


def _add_rank_choice(report: PartsReport, choice: RankChoice | None, fit: PartsFit) -> None:
    report["rank_choice"] = choice
    if choice and fit.refit_cosines:
        for point in choice["curve"]:
            if point["rank"] == choice["rank"]:
                point["stability"] = least_stability(fit.refit_cosines)


def _intervals(stages: Stages, fit: PartsFit, report: PartsReport) -> dict[str, Array]:
    """Add the intervals to the report, and return the arrays to keep."""
    try:
        _check_intervals(stages.problem.table, stages.options, stages.knowledge, fit.learned)
    except OptionError as error:  # only after -r auto, and the fit is worth keeping
        report["intervals"] = False
        report["warnings"].append(f"there are no intervals at the rank that was chosen: {error}")
        return {}
    stages.options.announce(Progress("finding intervals"))
    began = time.perf_counter()
    arrays = add_intervals(stages.problem, fit, stages.fitted_features, report)
    report["seconds"]["intervals"] = time.perf_counter() - began
    return arrays


def _check_intervals(
    table: Table, options: PartsOptions, knowledge: Knowledge, learned: int
) -> None:
    catalogue, batches = knowledge
    is_whole = np.zeros(0, bool)
    if catalogue and options.select != "common":  # which keeps only a few
        is_whole = catalogue.whole
    with_free_entries = learned + int((~is_whole).sum()) + (len(batches.names) if batches else 0)
    features = table.shape[options.axis == "rows"]
    check_unknowns(table.name, features, int(is_whole.sum()), with_free_entries)
