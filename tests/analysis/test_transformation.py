import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support.matrices import counts, digits, distance, planted, rng

from nlrm_cli import InputError, approximate, transform

FRAME = pd.DataFrame(counts()).rename(index="row{}".format, columns="c{}".format)


@pytest.fixture(scope="module")
def result():
    return approximate(FRAME, 6)


@pytest.mark.parametrize("dtype", ["u1", "i8", "f4", "f8"])
def test_the_training_data_gets_its_fitted_residual_in_any_order(result, dtype):
    shuffled = FRAME.astype(dtype).sample(frac=1, axis=1, random_state=0)
    transformed = transform(result, shuffled)
    x = transformed.coordinates @ result.Vt
    assert x.min() >= 0
    assert distance(FRAME, x) == pytest.approx(result.relative_residual, rel=1e-3)
    assert transformed.relative_residual == pytest.approx(distance(FRAME, x))
    assert list(transformed.labels) == list(FRAME.index)


def test_columns_are_transformed_like_rows(result):
    x = result.U @ transform(result, FRAME[::-1], "columns").coordinates.T
    assert x.min() >= 0
    assert distance(FRAME, x) == pytest.approx(result.relative_residual, rel=1e-3)


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_unseen_and_unlike_samples_are_rebuilt_nonnegative(scale):
    result = approximate(digits()[:600], 20)
    new = np.vstack([digits()[600:700], np.eye(64), np.zeros(64), rng().normal(size=(30, 64))])
    assert (transform(result, new * scale, negative="keep").coordinates @ result.Vt).min() >= 0


@pytest.mark.parametrize("holes", [0, 10])
def test_the_fit_is_as_close_as_a_general_optimiser_gets(result, holes):
    new = counts(5, 40, seed=9)
    new[:, :holes] = np.nan
    for sample, coordinates in zip(
        new, transform(result, new, missing="fit").coordinates, strict=True
    ):
        best = optimize.minimize(
            lambda c, sample=sample: np.nansum((c @ result.Vt - sample) ** 2),
            np.zeros(6),
            constraints={"type": "ineq", "fun": lambda c: c @ result.Vt},
            options={"ftol": 1e-12},
        )
        assert np.nansum((coordinates @ result.Vt - sample) ** 2) == pytest.approx(
            best.fun, rel=1e-5
        )


def test_a_result_of_lower_rank_than_asked_transforms():
    a = planted(20, 15, 2)
    result = approximate(a, 5)
    assert distance(a, transform(result, a).coordinates @ result.Vt) < 1e-12


def test_missing_and_unknown_features_are_named(result):
    new = FRAME.drop(columns=["c3", "c8"]).assign(extra=1)
    with pytest.raises(InputError, match="lacks 2 columns of the result: 'c3', 'c8'"):
        transform(result, new)
    report = transform(result, new, missing="fit").report
    assert (report["missing_features"], report["unused_features"]) == (["c3", "c8"], ["extra"])


def test_data_that_does_not_match_is_refused(result):
    for new, advice in (
        (FRAME.add_prefix("other").add_prefix("other", axis=0), "none of the columns"),
        (counts()[:50, :30], "30 columns and the result has 40"),
        (FRAME.rename(columns={"c1": "c0"}), "more than once"),
    ):
        with pytest.raises(InputError, match=advice):
            transform(result, new)


def test_a_way_round_that_only_the_shape_shows_gets_a_warning(result):
    assert "--axis columns" in transform(result, counts()[:, :30]).report["warnings"][0]
    assert not transform(result, counts()[:, :30], "columns").report["warnings"]
