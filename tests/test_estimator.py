import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.decomposition import NMF, TruncatedSVD
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from support.command import ROOT
from support.matrices import counts, distance, loss_of, planted, rng

from nlrm_cli import NLRM, Parts, read_matrix


@parametrize_with_checks([NLRM(), NLRM(negative="keep", missing="fit"), Parts()])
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
    transformer = NLRM("auto").set_output(transform="pandas").fit_transform(frame)
    assert list(transformer.columns) == ["nlrm0", "nlrm1", "nlrm2"]


@pytest.mark.parametrize("estimator", [NLRM(), Parts(starts=1)])
def test_a_grid_search_finds_the_planted_rank(estimator):
    a = planted(120, 30, 3) + rng().uniform(0, 0.1, (120, 30))
    search = GridSearchCV(estimator, {"n_components": [1, 3, 12]}, cv=2).fit(a)
    assert search.best_params_ == {"n_components": 3}


def test_explained_variance_is_the_svds_where_that_is_nonnegative():
    a = planted(50, 20, 6) + 1
    expected = TruncatedSVD(3, n_iter=30, random_state=0).fit(a).explained_variance_ratio_
    np.testing.assert_allclose(NLRM(3).fit(a).explained_variance_ratio_, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("beta_loss", "loss"), [("frobenius", "frobenius"), ("kullback-leibler", "kl")]
)
def test_parts_stand_where_nmf_stood(beta_loss, loss):
    shared = {"n_components": 3, "beta_loss": beta_loss, "solver": "mu", "random_state": 0}
    ours = Parts(**shared)
    theirs = NMF(**shared, max_iter=2000).fit(counts())
    w = ours.fit_transform(counts())
    value = loss_of(counts(), w @ ours.components_, loss)
    assert w.min() >= 0 and ours.components_.shape == theirs.components_.shape
    assert ours.reconstruction_err_ == pytest.approx(np.sqrt(value * (1 + (loss == "kl"))), 1e-5)
    assert ours.reconstruction_err_ <= theirs.reconstruction_err_ * (1 + 1e-4)


def test_whole_number_labels_are_matched_and_masks_are_holes():
    frame = pd.DataFrame(counts(), columns=range(100, 140))
    model = NLRM(3, missing="fit").fit(frame)
    np.testing.assert_allclose(model.transform(frame.iloc[:, ::-1]), model.transform(frame))
    masked = np.ma.masked_greater(counts(), 12)
    assert (
        model.fit(masked).components_
        == NLRM(3, missing="fit").fit(masked.filled(np.nan)).components_
    ).all()
    with pytest.raises(ValueError, match="masked"):
        NLRM(3).fit(masked)


def test_a_pickle_that_lacks_the_newer_fields_still_works():
    model = NLRM(3).fit(counts())
    expected = model.transform(counts())
    del vars(model.result_)["model_arrays"], model.result_.report["model"], model.log1p, model.loss
    model = pickle.loads(pickle.dumps(model))
    assert (model.transform(counts()) == expected).all() and repr(model) == "NLRM(n_components=3)"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["nlrm", "parts"])
def test_an_estimator_that_the_second_release_pickled_still_works(name):
    stored = ROOT / "tests" / "stored"
    model = pickle.loads((stored / "v2" / f"{name}-estimator.pickle").read_bytes())
    frame = pd.DataFrame(read_matrix(stored / "v1" / "input.csv").data).add_prefix("f")
    fitted = np.log1p(frame) if model.log1p else frame
    x = model.inverse_transform(model.transform(frame))
    assert distance(fitted.to_numpy(), x) == pytest.approx(model.result_.relative_residual, 1e-2)
    assert clone(model).fit(frame).result_.relative_residual == pytest.approx(
        model.result_.relative_residual, 1e-2
    )
