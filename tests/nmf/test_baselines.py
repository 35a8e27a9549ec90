from itertools import islice

import numpy as np
import pytest
from sklearn.decomposition import non_negative_factorization
from support.matrices import distance, rng

from nlrm_cli import Table, compare
from nlrm_cli.baselines.loop import iterates
from nlrm_cli.baselines.rules import RULES
from nlrm_cli.model.problem import open_problem
from nlrm_cli.options.settings import Settings

A = rng(1).random((40, 30))
W = rng(2).random((40, 4))
H = rng(3).random((4, 30))


def steps(method, count):
    with open_problem(Table(A), Settings()) as problem:
        return [(s.w, s.v.T) for s in islice(iterates(problem.matrix, method, W, H.T), count)]


def projected_gradient_norm(w, h):
    error = w @ h - A
    free = (np.minimum(x, g) for x, g in ((w, error @ h.T), (h, w.T @ error)))
    return np.hypot(*map(np.linalg.norm, free))


@pytest.mark.parametrize("method", RULES)
def test_the_objective_never_rises_and_the_factors_stay_nonnegative(method):
    taken = steps(method, 150)
    assert np.diff([distance(A, w @ h) for w, h in taken]).max() < 1e-14
    assert min(min(w.min(), h.min()) for w, h in taken) >= 0


@pytest.mark.parametrize("method", RULES)
def test_a_run_ends_near_a_stationary_point(method):
    comparison = compare(A, 4, methods=method, starts=1, tol=1e-8, baseline_max_iter=5000)
    share = 2e-2 if method == "a-mu" else 1e-3  # its entries creep back from near zero
    assert projected_gradient_norm(
        *comparison.factors[4, method]
    ) < share * projected_gradient_norm(W, H)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_hals_agrees_with_scikit_learn_from_the_same_start():
    scaled = W * np.vdot(A, W @ H) / np.vdot(W @ H, W @ H)
    w, h, _ = non_negative_factorization(A, scaled, H.copy(), 4, init="custom", max_iter=25, tol=0)
    for ours, theirs in zip(steps("hals", 25)[-1], (w, h), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
