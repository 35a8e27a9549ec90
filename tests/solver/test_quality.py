"""How good the default's answers are, against methods that share no code with it."""

import numpy as np
import pytest
from scipy import optimize, sparse
from sklearn.decomposition import NMF
from support.matrices import assert_promises, counts, digits, distance, planted, rng, svd_distance

from nlrm_cli import approximate

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def nmf_distance(a, rank):
    model = NMF(rank, random_state=0, max_iter=1000, tol=1e-7)
    return distance(a, model.fit_transform(a) @ model.components_)


def near_exact_with_sparse_factors(seed):
    random = rng(seed)
    w, h = (random.random(shape) * (random.random(shape) > 0.7) for shape in ((300, 8), (8, 200)))
    return np.maximum(w @ h + 1e-5 * random.standard_normal((300, 200)), 0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("make", "rank"),
    [
        (lambda seed: counts(80, 50, seed), 5),
        (lambda seed: rng(seed).random((60, 50)), 15),
        (lambda seed: sparse.csr_array(rng(seed).poisson(0.04, (200, 150)).astype(float)), 3),
        (near_exact_with_sparse_factors, 8),
    ],
)
def test_nmf_is_never_closer(make, rank, seed):
    a = make(seed)
    assert assert_promises(a, approximate(a, rank), rank) <= nmf_distance(a, rank) * (1 + 1e-4)


@pytest.mark.parametrize(
    ("a", "rank"),
    [
        (np.exp(-1000 * np.subtract.outer(np.linspace(0, 1, 11), np.linspace(0, 1, 23)) ** 2), 8),
        (
            np.array(
                [
                    [0, 3, 0, 0, 1, 1, 0],
                    [1, 0, 0, 1, 0, 0, 0],
                    [0, 1, 0, 0, 4, 4, 1],
                    [2, 0, 1, 0, 0, 0, 1.0],
                ]
            ).T,
            2,
        ),
    ],
)
def test_nmf_is_not_closer_where_the_penalty_leads_to_a_poor_valley(a, rank):
    assert assert_promises(a, approximate(a, rank), rank) <= nmf_distance(a, rank) * (1 + 1e-4)


def test_nmf_is_followed_over_a_plateau():
    a = sparse.csr_array(rng(142).poisson(0.01, (400, 300)).astype(float))
    assert assert_promises(a, approximate(a, 3), 3) <= nmf_distance(a, 3) * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_badly_scaled_rows_and_columns_converge(seed):
    random = rng(seed)
    a = random.random((30, 30)) ** 3 * np.outer(*10 ** random.uniform(-8, 0, (2, 30)))
    result = approximate(a, 8)
    assert_promises(a, result, 8)
    assert result.converged


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_algorithm_is_never_closer(seed):
    a = counts(50, 30, seed)
    theirs = approximate(a, 6, method="alternating").relative_residual
    assert approximate(a, 6).relative_residual <= theirs * (1 + 1e-4)


def test_alternating_takes_the_steps_of_algorithm_one():
    a = clipped = counts(30, 20)
    history = approximate(a, 4, method="alternating", max_iter=10).report["history"]
    assert len(history) == 10
    for step in history:
        u, s, vt = np.linalg.svd(clipped, full_matrices=False)
        x = (u[:, :4] * s[:4]) @ vt[:4]
        assert step["relative_residual"] == pytest.approx(distance(a, x), rel=1e-9)
        clipped = np.maximum(x, 0)


@pytest.mark.parametrize(
    ("make", "rank", "known"),
    [(digits, 20, 0.195120), (lambda: np.random.default_rng(0).random((500, 400)), 40, 0.423095)],
)
def test_known_residuals_are_reached(make, rank, known):
    assert assert_promises(make(), approximate(make(), rank), rank) <= known * (1 + 1e-4)


def test_a_smaller_tolerance_finds_a_better_answer():
    loose, tight = (approximate(digits(), 20, tol=tol) for tol in (1e-2, 1e-6))
    assert assert_promises(digits(), tight, 20) < 0.19507 < loose.relative_residual
    assert tight.relative_residual < 1.01 * tight.lower_bound


def test_the_digits_are_certified_within_two_percent_in_a_few_iterations():
    result = approximate(digits(), 20)
    assert result.report["solver"] == "active-set"
    assert not approximate(digits(), 20, method="alternating", max_iter=result.iterations).converged
    assert assert_promises(digits(), result, 20) < 1.02 * result.lower_bound
    unbounded = approximate(digits(), 20, bound=False)
    assert unbounded.lower_bound is None and (unbounded.U == result.U).all()


def test_the_start_of_a_large_matrix_is_its_truncated_svd():
    a = rng().random((700, 600)) ** 4
    assert approximate(a, 10).svd_relative_residual == pytest.approx(svd_distance(a, 10), rel=5e-5)


def test_a_nonnegative_svd_is_the_answer():
    a = planted(40, 30, 10) + 1
    result = approximate(a, 3)
    assert result.iterations == 1
    assert result.relative_residual == pytest.approx(svd_distance(a, 3), rel=1e-9)
    assert result.report["optimality_gap"] < 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_a_general_optimiser_cannot_get_under_the_bound(seed):
    a = rng(seed).gamma(0.3, size=(6, 5))
    result = approximate(a, 2)

    def x(factors):
        return (factors[:12].reshape(6, 2) @ factors[12:].reshape(2, 5)).ravel()

    minima = [
        optimize.minimize(
            lambda factors: ((x(factors) - a.ravel()) ** 2).sum(),
            rng(seed, start).random(22),
            constraints={"type": "ineq", "fun": x},
            options={"ftol": 1e-13, "maxiter": 500},
        )
        for start in range(5)
    ]
    best = min(distance(a.ravel(), x(run.x)) for run in minima if x(run.x).min() > -1e-9)
    assert svd_distance(a, 2) - 1e-9 <= result.lower_bound <= best + 1e-7
    assert result.relative_residual <= best * 1.001


@pytest.mark.parametrize("noise", [0, 1e-11, 1e-7, 1e-3, 1])
def test_the_bound_of_a_large_matrix_never_passes_a_feasible_svd(noise):
    a = planted(1100, 1050, 4) + 1 + noise * rng().random((1100, 1050))
    result = approximate(a, 4)
    best = svd_distance(a, 4)
    assert result.report["lower_bound_method"] == "randomized"
    assert assert_promises(a, result, 4) <= best * (1 + 1e-4) + 1e-13
    assert result.lower_bound <= best * (1 + 1e-9)
    assert noise < 1e-3 or result.lower_bound > 0.999 * best


@pytest.mark.parametrize("width", [600, 1050], ids=["direct", "randomized"])
def test_the_bound_holds_when_the_start_was_cut_short(width):
    a = rng().random((1100, width)) + 1
    result = approximate(a, 3, tol=0.5)
    assert result.lower_bound <= svd_distance(a, 3) < result.relative_residual


def test_multipliers_tighten_the_bound_of_a_large_matrix():
    a = counts(1200, 1100)
    result = approximate(a, 4)
    assert svd_distance(a, 4) * 1.0001 < result.lower_bound <= assert_promises(a, result, 4)


def test_the_slower_svd_driver_takes_over_when_the_quick_one_fails(monkeypatch):
    def fail(*arguments, **options):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", fail)
    assert_promises(counts(), approximate(counts(), 4, method="alternating", max_iter=5), 4)
