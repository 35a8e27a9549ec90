"""Every loss, in every storage, with and without holes."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from sklearn.decomposition import NMF
from support.matrices import (
    assert_model_promises,
    counts,
    digits,
    distance,
    loss_of,
    planted,
    product,
    rng,
    with_holes,
)

from nlrm_cli import approximate, compare, read_matrix

MODELS = {
    "frobenius": {},
    "kl": {"loss": "kl"},
    "l1": {"loss": "l1"},
    "weighted": {"weights": rng().lognormal(0, 1, (90, 50))},
}


def on_disk(a):
    np.save("a.npy", a)
    return read_matrix("a.npy")


@pytest.mark.parametrize("holes", [0, 0.15])
@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array, sparse.csc_array, on_disk])
@pytest.mark.parametrize("name", MODELS)
def test_the_four_promises(name, stored, holes):
    a = with_holes(counts(90, 50), holes)
    model = MODELS[name]
    tol = 2e-3 if stored is on_disk else 1e-4  # each pass over its many blocks is slow
    options = model | {"missing": "fit", "shrink": 0, "tol": tol}
    result = approximate(
        stored(a), 3, memory="34K" if stored is on_disk else None, threads=1, **options
    )
    value = assert_model_promises(a, result, **model)
    assert result.converged
    assert (result.report["input"]["storage"] == "disk") == (stored is on_disk)
    assert (result.lower_bound is not None) == (name == "frobenius" and not holes)
    w, h = compare(a, 3, methods="hals", starts=2, **options).factors[3, "hals"]
    assert min(w.min(), h.min()) >= 0 and value <= loss_of(a, w @ h, **model) * (1 + 2 * tol)


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_iter": 7}, {"time_limit": 1e-9}])
@pytest.mark.parametrize("name", MODELS)
def test_a_stopped_run_is_nonnegative_and_honest(name, limit):
    a = with_holes(counts(90, 50), 0.1)
    result = approximate(a, 4, missing="fit", **MODELS[name], **limit)
    assert_model_promises(a, result, **MODELS[name])
    assert not result.converged


def test_kl_is_well_below_scikit_learns_on_the_digits():
    a = digits()[:400]
    nmf = NMF(10, beta_loss="kullback-leibler", solver="mu", max_iter=1000, random_state=0)
    theirs = loss_of(a, nmf.fit_transform(a) @ nmf.components_ + 1e-12, "kl")
    result = approximate(a, 10, loss="kl")
    assert assert_model_promises(a, result, "kl") < 0.88 * theirs
    assert product(result)[a > 0].min() > 0 and result.report["solver"] == "proximal"


def test_equal_weights_reach_the_answer_of_the_active_set():
    a = digits()[:400]
    result = approximate(a, 12, weights=np.ones(a.shape))
    assert result.report["solver"] == "proximal"
    assert distance(a, product(result)) == pytest.approx(
        approximate(a, 12).relative_residual, rel=5e-4
    )


def test_l1_sees_through_outliers():
    clean = planted(150, 100, 8)
    spoilt = clean + (rng().random(clean.shape) < 0.1) * rng(1).uniform(0, 10, clean.shape)
    assert distance(clean, product(approximate(spoilt, 8, loss="l1"))) < 1e-4
    assert distance(clean, product(approximate(spoilt, 8))) > 0.1


@pytest.mark.parametrize(
    "model", [{"loss": "kl"}, {"loss": "l1"}, {"normalize": True, "log1p": True, "axis": "rows"}]
)
def test_sparse_input_never_takes_dense_memory(model):
    a = sparse.random_array((4000, 3000), density=0.004, rng=0, format="csr")
    a.data = np.ceil(5 * a.data)
    a.data[::50] = np.nan
    approximate(counts(), 1, **model)  # so that imports are not counted
    tracemalloc.start()
    approximate(a, 2, missing="fit", shrink=0, max_iter=2, threads=1, tol=0.1, **model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4000 * 3000 / 4


@pytest.mark.parametrize("factor", [1e-100, 1e100])
@pytest.mark.parametrize("name", MODELS)
def test_units_change_nothing_else(name, factor):
    a = counts(90, 50)
    result = approximate(a * factor, 2, **MODELS[name])
    assert_model_promises(a * factor, result, **MODELS[name])
    assert distance(product(approximate(a, 2, **MODELS[name])), product(result) / factor) < 0.02
