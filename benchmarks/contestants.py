"""One timed run of each method, with its residual recomputed from its factors."""

import warnings
from typing import Any, NamedTuple

from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.extmath import randomized_svd

from benchmarks.harness import at_better_threads, best_of
from benchmarks.matrices import Case, least_entry, relative_residual
from nlrm_cli import approximate, parts


class Run(NamedTuple):
    seconds: float
    residual: float
    report: Any = None


def nlrm(case: Case, **options: Any) -> Run:
    """The whole call is timed: checks, start, iterations, lift and bound."""
    seconds, result = best_of(lambda: approximate(case.a, case.rank, **options))
    left = result.U * result.s
    if least_entry(left, result.Vt) < 0:
        raise AssertionError(f"{case.title}: the answer has a negative entry")
    return Run(seconds, relative_residual(case.a, left, result.Vt), result.report)


def nlrm_parts(case: Case) -> Run:
    seconds, fit = best_of(lambda: parts(case.a, case.rank, refits=0))
    return Run(seconds, relative_residual(case.a, fit.W, fit.H))


def svd(case: Case) -> Run:
    seconds, factors = at_better_threads(lambda: svd_factors(case.a, case.rank))
    return Run(seconds, relative_residual(case.a, *factors))


def svd_factors(a: Any, rank: int) -> tuple[Any, Any]:
    u, s, vt = randomized_svd(a, rank, random_state=0)
    return u * s, vt


def default_nmf(case: Case) -> Run:
    seconds, factors = at_better_threads(lambda: nmf(case.a, case.rank))
    return Run(seconds, relative_residual(case.a, *factors))


def nmf(a: Any, rank: int, **options: Any) -> tuple[Any, Any]:
    model = NMF(rank, random_state=0, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit_transform(a), model.components_


def kl_nmf(a: Any, rank: int) -> tuple[Any, Any]:
    return nmf(a, rank, beta_loss="kullback-leibler", solver="mu", max_iter=1000)
