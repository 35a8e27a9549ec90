import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from support.matrices import counts, distance, planted

from nlrm_cli import NLRM


@parametrize_with_checks([NLRM(), NLRM(negative="keep", missing="fit")])
def test_scikit_learns_own_checks(estimator, check, monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # or one of the checks skips itself
    check(estimator)


def test_it_stands_in_a_pipeline():
    x, y = load_digits(return_X_y=True)
    pipeline = make_pipeline(NLRM(15), KNeighborsClassifier()).fit(x[:1200], y[:1200])
    assert pipeline.score(x[1200:], y[1200:]) > 0.9


def test_the_round_trip_is_the_nonnegative_fit():
    model = NLRM(5)
    x = model.inverse_transform(model.fit_transform(counts()))
    assert x.min() >= 0
    assert distance(counts(), x) == pytest.approx(model.result_.relative_residual, rel=1e-3)
    assert model.singular_values_ == pytest.approx(np.linalg.svd(x)[1][:5], rel=1e-2)


def test_it_chooses_a_rank_and_names_its_output():
    frame = pd.DataFrame(planted(60, 30, 3)).rename(columns="c{}".format)
    found = NLRM("auto").set_output(transform="pandas").fit_transform(frame)
    assert list(found.columns) == ["nlrm0", "nlrm1", "nlrm2"]
