"""Nonnegative parts W and H, found by way of the low-rank answer."""

import time
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nlrm_cli.analysis.approximation import discard_checkpoint, solve_problem
from nlrm_cli.diagnostics.description import (
    check_rank,
    describe_fit,
    describe_loss,
    model_arrays,
)
from nlrm_cli.diagnostics.holes import warnings_about_holes
from nlrm_cli.diagnostics.parts import describe_parts
from nlrm_cli.errors import InputError, check_flag, check_whole
from nlrm_cli.kernels.arrays import Array, Factors
from nlrm_cli.model.problem import Problem, open_problem, sample_axis
from nlrm_cli.nmf.alternation import Iterate
from nlrm_cli.nmf.amounts import amounts
from nlrm_cli.nmf.factorize import Search, factorize, polish, usual_starts
from nlrm_cli.nmf.penalties import min_volume as volumes
from nlrm_cli.nmf.stability import stabilities
from nlrm_cli.options.keywords import public
from nlrm_cli.options.model import Axis, LossName, ScaleName
from nlrm_cli.options.progress import OnProgress, Progress, ignore_progress
from nlrm_cli.options.settings import (
    REFITS,
    Location,
    MethodName,
    MissingRule,
    NegativeRule,
    Settings,
)
from nlrm_cli.rank.held_out import validate_problem
from nlrm_cli.result import Factorization, new_report
from nlrm_cli.result.report_types import RankChoice
from nlrm_cli.solver.loop import Clock, StopReason
from nlrm_cli.solver.solve import Solution, in_data_units, rough_start
from nlrm_cli.storage.residuals import errors
from nlrm_cli.table import Data, Table, as_table

# Under `-r auto`, ranks this near the chosen one show their stability, from this many refits.
_NEARBY_RANKS, _REFITS_NEARBY = 2, 5


@dataclass(frozen=True)
class PartsRequest:
    rank: int | Literal["auto"]
    min_volume: bool = False
    starts: int | None = None
    refits: int = REFITS

    def __post_init__(self) -> None:
        if self.rank != "auto":
            check_whole("--rank", self.rank, least=1)
        check_flag("--min-volume", self.min_volume)
        if self.starts is not None:
            check_whole("--starts", self.starts, least=1)
        check_whole("--refits", self.refits, least=0)

    def check_axis(self, table: Table, settings: Settings) -> None:
        if self.min_volume and not settings.model.axis:
            sample_axis(table, "--min-volume")


@public
def parts(
    a: Data,
    rank: int | Literal["auto"],
    *,
    min_volume: bool = False,
    starts: int | None = None,
    refits: int = REFITS,
    bound: bool = True,
    loss: LossName = "frobenius",
    uncertainty: Data | None = None,
    weights: Data | None = None,
    scale: ScaleName = "none",
    normalize: bool = False,
    normalize_to: float | None = None,
    log1p: bool = False,
    axis: Axis | None = None,
    shrink: float | None = None,
    method: MethodName = "tangent",
    tol: float = Settings.tol,
    max_iter: int = Settings.max_iter,
    time_limit: float | None = None,
    seed: int = 0,
    checkpoint: Location | None = None,
    scheduler: str | None = None,
    negative: NegativeRule = "error",
    missing: MissingRule = "error",
    threads: int | None = None,
    memory: str | int | None = None,
    progress: OnProgress | None = None,
) -> Factorization:
    """Split `a` into nonnegative parts, such as materials, sources or gene programmes: a ≈ W @ H.

    The samples are the rows, unless the data or `axis` says otherwise. `method` and
    `checkpoint` act on the low-rank fit that the parts start from, and `shrink` has no effect.

    Parameters
    ----------
    <matrix>
    rank : int or "auto"
        How many parts. "auto" chooses the number that best predicts held-out entries.
    min_volume : bool, default False
        Give up a little fit for the most compact parts. For a plain table it needs `axis`.
    starts : int, optional
        How many starting points to try. By default 5, or 40 where they cost next to nothing.
    refits : int, default 20
        How many refits on resampled samples measure each part's stability. 0 skips them.
    bound : bool, default True
        Whether to work out how far any NMF could improve on the fit.
    <model>
    <solver>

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
    settings, table = Settings.of(locals()), as_table(a)
    request = PartsRequest(rank, min_volume, starts, refits)
    request.check_axis(table, settings)
    with open_problem(table, settings) as problem:
        found = find_parts(problem, request, settings, progress or ignore_progress)
    discard_checkpoint(settings, found.converged)
    return found


def find_parts(
    problem: Problem, request: PartsRequest, settings: Settings, progress: OnProgress
) -> Factorization:
    if not problem.matrix.norm:
        raise InputError(f"{problem.table.name}: every entry is zero, so it has no parts")
    known = problem.model.axis or problem.table.samples
    axis, idle = known or "rows", ["--shrink has no effect on parts"] * bool(settings.model.shrink)
    settings = replace(settings, model=replace(settings.model, shrink=0.0))
    model = replace(problem.model, axis=axis, shrink=0.0)
    problem = replace(problem, model=model, warnings=(*problem.warnings, *idle))
    finder, began = _Finder(problem, request, settings, progress), time.perf_counter()
    choice = finder.choose_rank() if request.rank == "auto" else None
    rank = check_rank(choice["rank"] if choice else request.rank, problem)
    chosen = time.perf_counter()
    solution = solve_problem(problem, rank, settings, progress)
    solved = time.perf_counter()
    search, clock = finder.search_from(solution, rank), Clock.of(settings)
    found = finder.factorize(solution, search, clock)
    x, shares = finder.finished(found)
    finished = time.perf_counter()
    stability = finder.stability(x, search, request.refits)
    if choice and stability:  # all the refits say it better than the curve's few
        next(p for p in choice["curve"] if p["rank"] == rank)["stability"] = min(stability)

    objective, table, unscaled = problem.objective, problem.table, problem.unscaled(*x)
    measured = errors(problem.matrix, *unscaled)
    loss = measured.residual**2 / 2 if problem.plain else float(objective.row_losses(*x).sum())
    left, right = _for_the_user(problem, x, axis)
    stop_reason = solution.stop_reason
    if not found.converged:
        stop_reason = StopReason.TIME_LIMIT if clock.out_of_time() else StopReason.MAX_ITER
    # The parts are themselves a nonnegative matrix of this rank, and may be the better one.
    nlrm = solution.answer.loss, in_data_units(problem, solution.answer).errors.residual
    nlrm_loss, nlrm_residual = min(nlrm, (loss, measured.residual))
    bound = solution.lower_bound if problem.plain else None
    report = new_report(
        "parts",
        **describe_fit(problem, settings, rank, unscaled, measured, solution.shrink)
        | {"rank_choice": choice},
        axis_assumed=not known,
        min_volume=bool(request.min_volume),
        starts=int(search.starts),
        refits=int(request.refits),
        loss=describe_loss(problem, loss, solution.lower_bound),
        nlrm={
            "relative_residual": float(problem.relative(nlrm_residual)),
            "loss": describe_loss(problem, nlrm_loss, solution.lower_bound),
            "lower_bound": None if bound is None else float(problem.relative(bound)),
            "lower_bound_method": solution.bound_method,
        },
        parts=describe_parts(problem, x, right if axis == "rows" else left, shares, stability),
        converged=stop_reason == StopReason.TOLERANCE,
        stop_reason=stop_reason.value,
        iterations=found.steps,
    )
    report["seconds"] |= {
        "rank_choice": chosen - began,
        "solve": solution.solve_seconds,
        "bound": solution.bound_seconds,
        "parts": finished - solved,
        "refits": time.perf_counter() - finished,
    }
    report["warnings"] += [
        *solution.warnings,
        *warnings_about_holes(problem, unscaled, rank, None),
    ]
    h = np.ascontiguousarray(right.T)
    return Factorization(
        left, h, report, table.row_labels, table.column_labels, model_arrays(problem)
    )


class _Finder:
    def __init__(
        self, problem: Problem, request: PartsRequest, settings: Settings, progress: OnProgress
    ) -> None:
        self.problem = problem
        self.request = request
        self.settings = settings
        self.progress = progress
        self.objective = problem.objective
        self.side = problem.stored_side(problem.model.axis or "rows")

    def choose_rank(self) -> RankChoice:
        settings = replace(self.settings.unlimited(), bound=False)
        choice = validate_problem(self.problem, settings, self.progress)
        refits = min(self.request.refits, _REFITS_NEARBY)
        for point in choice["curve"]:
            point["stability"] = None
            if refits and abs(point["rank"] - choice["rank"]) <= _NEARBY_RANKS:
                solution = solve_problem(self.problem, point["rank"], settings, self.progress)
                search = replace(
                    self.search_from(solution, point["rank"]), max_steps=settings.max_iter
                )
                x = self.factorize(solution, search, Clock.of(settings))[:2]
                point["stability"] = min(self.stability(x, search, refits))
        return choice

    def search_from(self, solution: Solution, rank: int) -> Search:
        settings, volume = self.settings, None
        if self.request.min_volume:
            u, s, v = solution.answer.factors
            even = self.objective.evened(u * s, v).s
            strength = volumes.strength_for(solution.answer.loss, even[-1] if len(even) else 0)
            volume = volumes.MinVolume(1 - self.side, strength, self.objective.noise[1 - self.side])
        limits = settings.seed, settings.tol, settings.max_iter
        starts = self.request.starts or usual_starts(self.objective, rank)
        return Search(rank, self.side, starts, *limits, volume, readable=True)

    def factorize(self, solution: Solution, search: Search, clock: Clock) -> Iterate:
        objective, (u, s, v), met = self.objective, solution.answer.factors, solution.nmf

        def stop(found: Iterate) -> bool:
            residual = (2 * found.value) ** 0.5 / objective.a.norm if objective.plain else None
            self.progress(Progress("finding parts", found.steps, residual))
            return clock.out_of_time()

        # The solver's own NMF, if it tried one, is one more start.
        starts = [met[:2]] if met and met.u.shape[1] == search.rank else []
        if met and starts and objective.costly(search.rank):
            return (
                met
                if met.converged and not search.volume
                else polish(objective, starts[0], search, stop)
            )
        return factorize(
            objective,
            (u * s, v) if len(s) else rough_start(objective, 1, 0, clock),
            search,
            stop,
            starts,
        )

    def finished(self, found: Iterate) -> tuple[Factors, Array]:
        """With the samples' amounts as `transform` would find them, and the largest part first."""
        samples, profiles = (side.astype(float) for side in found[:2][:: -1 if self.side else 1])
        samples = amounts(self.objective, profiles, self.side, samples)
        u, v = (profiles, samples) if self.side else (samples, profiles)
        left, right = self.problem.unscaled(u, v)
        sizes = left.sum(axis=0) * right.sum(axis=0)
        order = np.argsort(-sizes, kind="stable")
        return (u[:, order], v[:, order]), sizes[order] / (sizes.sum() or 1)

    def stability(self, x: Factors, search: Search, refits: int) -> list[float]:
        if not refits:
            return []
        objective, clock = self.objective, Clock.of(self.settings.unlimited())
        wider = rough_start(
            objective, min(2 * search.rank + 2, *objective.a.shape), search.seed, clock
        )

        def announce(number: int) -> None:
            self.progress(Progress(f"refit {number + 1} of {refits} at rank {search.rank}"))

        found = stabilities(objective, wider, x[1 - self.side], search, refits, announce)
        return [float(value) for value in found]


def _for_the_user(problem: Problem, x: Factors, axis: Axis) -> Factors:
    """Each profile sums to 1. One that nothing needs is even, and no sample holds any of it."""
    order = 1 if axis == "rows" else -1
    samples, profiles = problem.restore(*problem.unscaled(*x))[::order]
    sums = profiles.sum(axis=0)
    profiles = np.where(sums > 0, profiles / np.where(sums > 0, sums, 1), 1 / len(profiles))
    left, right = (problem.in_units(samples * sums), profiles)[::order]
    return np.ascontiguousarray(left), right
