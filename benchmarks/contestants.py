"""One timed run of each method, with its residual recomputed from its factors."""

import warnings
from typing import Any, NamedTuple

from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.extmath import randomized_svd
from threadpoolctl import threadpool_limits

from benchmarks.harness import best_of, timed
from benchmarks.matrices import Case, least_entry, relative_residual
from nlrm_cli import approximate

# The slow contestants are stopped after this long, and marked.
MOST_SECONDS = 30
_NMF_ROUND = 50


class Run(NamedTuple):
    seconds: float
    residual: float
    stopped: bool = False
    bound_seconds: float = 0.0


def nlrm(case: Case, **options: Any) -> Run:
    """The time is the whole call's, less the bound's: checks, start, iterations and repair."""
    seconds, result = best_of(lambda: approximate(case.a, case.rank, **options))
    left, bound_seconds = result.U * result.s, result.report["seconds"]["bound"]
    if least_entry(left, result.Vt) < 0:
        raise AssertionError(f"{case.title}: the answer has a negative entry")
    residual = relative_residual(case.a, left, result.Vt)
    return Run(seconds - bound_seconds, residual, not result.converged, bound_seconds)


def paper(case: Case) -> Run:
    return nlrm(case, method="alternating", time_limit=MOST_SECONDS)


def svd(case: Case, threads: int | None = None) -> Run:
    """On small matrices it is often quicker with one thread than with its default."""
    with threadpool_limits(threads):
        seconds, (u, s, vt) = best_of(lambda: randomized_svd(case.a, case.rank, random_state=0))
    return Run(seconds, relative_residual(case.a, u * s, vt))


def default_nmf(case: Case) -> Run:
    seconds, factors = best_of(lambda: _nmf(case))
    return Run(seconds, relative_residual(case.a, *factors))


def converging_nmf(case: Case) -> list[Run]:
    """A run for each round of 50 steps, until one gains under 0.01%."""
    runs: list[Run] = []
    total, start = 0.0, {}
    while len(runs) < 2 or runs[-2].residual - runs[-1].residual > 1e-4 * runs[-1].residual:
        if total > MOST_SECONDS:
            return [*runs[:-1], runs[-1]._replace(stopped=True)]
        seconds, (w, h) = timed(lambda start=start: _nmf(case, start, tol=0, max_iter=_NMF_ROUND))
        total, start = total + seconds, {"W": w, "H": h}
        runs.append(Run(total, relative_residual(case.a, w, h)))
    return runs


def _nmf(case: Case, start: dict[str, Any] | None = None, **options: Any) -> tuple[Any, Any]:
    model = NMF(case.rank, init="custom" if start else None, random_state=0, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit_transform(case.a, **(start or {})), model.components_
