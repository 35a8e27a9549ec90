"""Every method on every awkward kind of matrix."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, sparse
from support.matrices import assert_promises, counts, planted, product, rng, svd_distance

from nlrm_cli import InputError, OptionError, approximate

pytestmark = pytest.mark.parametrize("method", ["tangent", "alternating"])


def with_empty_lines(random):
    a = counts(30, 20, random.integers(99))
    a[[0, 7, 29]] = a[:, [3, 19]] = 0
    return a


AWKWARD = {
    "rank 1": (lambda random: counts(20, 15, random.integers(99)), 1),
    "counts": (lambda random: counts(40, 25, random.integers(99)), 5),
    "wide": (lambda random: counts(8, 300, random.integers(99)), 3),
    "empty rows and columns": (with_empty_lines, 4),
    "identity": (lambda random: np.eye(12), 5),
    "one-hot": (lambda random: np.eye(7)[random.integers(7, size=50)], 3),
    "one entry": (lambda random: np.eye(1, 30, 11).reshape(5, 6), 2),
    "blocks": (lambda random: linalg.block_diag(*random.random((4, 6, 5))), 3),
    "equal blocks": (lambda random: np.kron(np.eye(4), np.ones((5, 3))), 2),
    "binary": (lambda random: random.random((30, 25)) < 0.15, 6),
    "uneven rows": (lambda random: counts(30, 20) * np.logspace(-12, 12, 30)[:, None], 4),
    "vanishing rows": (lambda random: counts(30, 20) * np.logspace(-290, 0, 30)[:, None], 4),
    "half vanishing": (lambda random: counts(30, 20) * random.choice([1, 1e-170], (30, 1)), 4),
}
EXACT = {
    "exact low rank": (lambda random: planted(50, 40, 6, random.integers(99)), 6),
    "rank above its own": (lambda random: planted(50, 40, 3, random.integers(99)), 9),
    "full rank": (lambda random: counts(25, 12, random.integers(99)), 12),
    "one row": (lambda random: random.random((1, 9)), 1),
    "one column": (lambda random: random.random((9, 1)), 1),
    "all zero": (lambda random: np.zeros((6, 4)), 2),
    "whole identity": (lambda random: np.eye(9), 9),
    "all blocks": (lambda random: np.kron(np.diag([3, 2, 1.0]), random.random((5, 1)) * [1, 2]), 3),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_matrices_keep_the_promises(method, kind, seed):
    make, rank = AWKWARD[kind]
    a = make(rng(seed))
    result = approximate(a, rank, method=method)
    residual = assert_promises(a, result, rank)
    assert result.converged
    assert svd_distance(a, rank) - 1e-12 <= residual <= svd_distance(a, 1) * 1.0002 + 1e-13


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", EXACT)
def test_what_can_be_fitted_exactly_is(method, kind, seed):
    make, rank = EXACT[kind]
    a = make(rng(seed))
    result = approximate(a, rank, method=method)
    assert assert_promises(a, result, rank) < 1e-13
    assert result.report["effective_rank"] == np.linalg.matrix_rank(a)
    assert not result.s[np.linalg.matrix_rank(a) :].any()


@pytest.mark.parametrize("scale", [1e-200, 1e-30, 1e-6, 1e9, 1e40, 1e200])
def test_scale_changes_only_the_singular_values(method, scale):
    a = counts(30, 20)
    plain, scaled = (approximate(a * factor, 4, method=method) for factor in (1, scale))
    residual = assert_promises(a * scale, scaled, 4)
    assert residual == pytest.approx(plain.relative_residual, rel=1e-4)
    np.testing.assert_allclose(scaled.s / scale, plain.s, rtol=1e-3)


@pytest.mark.parametrize(("scale", "way"), [(1e-300, "up"), (1e307, "down")])
def test_a_scale_beyond_float64_is_refused(method, scale, way):
    with pytest.raises(InputError, match=f"scale it {way}"):
        approximate(np.ones((9, 9)) * scale, 2, method=method)


@pytest.mark.parametrize("dtype", ["u1", "i1", ">i2", "u2", "i4", "u8", "f2", "f4", ">f8"])
def test_small_types_give_the_answer_of_float64(method, dtype):
    a = np.minimum(counts(30, 20) * 25, 125)
    expected = approximate(a, 4, method=method)
    result = approximate(a.astype(dtype), 4, method=method)
    assert_promises(a, result, 4)
    np.testing.assert_allclose(result.s, expected.s, rtol=1e-9)


def test_empty_rows_and_columns_come_back_as_exact_zeros(method):
    x = product(approximate(with_empty_lines(rng()), 4, method=method))
    assert not x[[0, 7, 29]].any() and not x[:, [3, 19]].any()


@pytest.mark.parametrize("wide", [False, True])
def test_a_long_matrix_forms_nothing_of_its_length_squared(method, wide):
    a = rng().gamma(0.7, size=(200_000, 8))
    a = a.T if wide else a
    tracemalloc.start()
    result = approximate(a, 3, method=method, max_iter=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_promises(a, result, 3)
    assert peak < 200_000**2 / 100


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ({"max_iter": 1}, "max_iter"),
        ({"max_iter": 5}, "max_iter"),
        ({"time_limit": 1e-9}, "time_limit"),
    ],
)
def test_a_stopped_run_keeps_the_promises(method, limit, reason):
    result = approximate(counts(), 6, method=method, **limit)
    assert_promises(counts(), result, 6)
    assert (result.converged, result.stop_reason) == (False, reason)


def test_negative_entries_are_clipped_or_kept_as_asked(method):
    a = counts() + rng().normal(0, 0.5, (60, 40))
    before = a.copy()
    assert_promises(a, approximate(a, 5, method=method, negative="keep"), 5)
    assert_promises(np.maximum(a, 0), approximate(a, 5, method=method, negative="clip"), 5)
    assert (a == before).all()


def test_an_all_negative_matrix_is_fitted_by_zero(method):
    assert not product(approximate(-planted(9, 7, 3), 2, method=method, negative="keep")).any()


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_runs_repeat_to_the_byte(method, kind):
    first, second = (approximate(kind(counts()), 5, method=method) for _ in range(2))
    assert all(
        getattr(first, f).tobytes() == getattr(second, f).tobytes() for f in ("U", "s", "Vt")
    )


@pytest.mark.parametrize("rank", [0, -1, 41, 2.5, True, "many", None])
def test_a_senseless_rank_is_refused(method, rank):
    with pytest.raises(OptionError, match="rank"):
        approximate(counts(), rank, method=method)
