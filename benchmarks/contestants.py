"""One timed run of each method, with its residual recomputed from its factors."""

import os
import pickle
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.extmath import randomized_svd

from benchmarks.harness import at_better_threads, best_of
from benchmarks.matrices import Case, least_entry, relative_residual
from nlrm_cli import approximate

_ROOT = Path(__file__).parents[1]
_IN_A_RELEASE = """
import pickle, sys, time
from nlrm_cli import approximate
a, rank = pickle.load(sys.stdin.buffer)
times = []
while len(times) < 9 and sum(times) < 3:
    began = time.perf_counter()
    result = approximate(a, rank)
    times.append(time.perf_counter() - began)
pickle.dump((min(times), result.U * result.s, result.Vt), sys.stdout.buffer)
"""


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


def install_release(commit: str, folder: Path) -> None:
    source = f"git+file://{_ROOT}@{commit}"
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, source]
    subprocess.run(pip, check=True, capture_output=True)


def release(case: Case, folder: Path) -> Run:
    """In a process of its own, on the same NumPy."""
    output = subprocess.check_output(
        [sys.executable, "-c", _IN_A_RELEASE],
        input=pickle.dumps((case.a, case.rank)),
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
    )
    seconds, left, right = pickle.loads(output)
    return Run(seconds, relative_residual(case.a, left, right))


def svd(case: Case) -> Run:
    seconds, (u, s, vt) = at_better_threads(
        lambda: randomized_svd(case.a, case.rank, random_state=0)
    )
    return Run(seconds, relative_residual(case.a, u * s, vt))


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
