"""Weights, scaling and normalising, and the traps that other tools have fallen into."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.command import SAMPLES, nlrm, refusal, report_of
from support.matrices import (
    assert_model_promises,
    assert_promises,
    counts,
    distance,
    loss_of,
    planted,
    product,
    rng,
)

from nlrm_cli import (
    InputError,
    OptionError,
    approximate,
    cross_validate,
    load_result,
    parts,
    read_matrix,
    reconstruct,
    spectrum,
    transform,
)

FRAME = pd.DataFrame(counts()).rename(index="s{}".format, columns="g{}".format)
UNCERTAINTY = 0.5 + 0.2 * FRAME


def test_an_uncertainty_is_a_weight_and_is_matched_by_label():
    weights = UNCERTAINTY.to_numpy() ** -2
    result = approximate(FRAME, 3, uncertainty=UNCERTAINTY.iloc[::-1, ::-1])
    value = assert_model_promises(counts(), result, weights=weights)
    assert value == pytest.approx(
        approximate(counts(), 3, weights=weights).report["loss"]["value"], 1e-3
    )
    assert value < 0.8 * loss_of(counts(), product(approximate(FRAME, 3)), weights=weights)
    assert result.lower_bound is result.report["optimality_gap"] is None


def test_weights_follow_transpose_and_may_be_another_sheet():
    square = FRAME[:40].to_numpy()
    uncertainty = UNCERTAINTY[:40].to_numpy()
    np.savez("both", con=square, unc=uncertainty)
    options = "--dataset", "con", "--uncertainty", "both.npz", "--weights-dataset", "unc"
    nlrm("approximate", "both.npz", "-r", 3, *options, "--transpose", "-o", "out")
    assert_model_promises(square.T, load_result("out"), weights=uncertainty.T**-2)


@pytest.mark.parametrize(
    "weights", [np.ones((1, 40)), np.ones((60, 1)), np.ones((40, 60)), np.ones(40), UNCERTAINTY[1:]]
)
def test_weights_are_never_broadcast_or_guessed(weights):
    with pytest.raises(InputError, match="weights"):
        approximate(FRAME, 2, weights=weights)


@pytest.mark.parametrize("bad", [0, -1, np.nan])
def test_a_bad_uncertainty_is_refused_with_its_place_unless_under_a_hole(bad):
    uncertainty = UNCERTAINTY.copy()
    frame = FRAME.copy()
    uncertainty.loc["s4", "g7"] = bad
    frame.to_csv("a.csv"), uncertainty.to_csv("u.csv")
    message = refusal("approximate", "a.csv", "-r", 2, "--uncertainty", "u.csv")
    assert "u.csv" in message and "row 5 ('s4'), column 8 ('g7')" in message
    frame.loc["s4", "g7"] = np.nan
    assert approximate(frame, 2, uncertainty=uncertainty, missing="fit").converged


def test_a_weight_of_zero_is_a_hole():
    a = planted(50, 40, 2)
    weights = (rng().random((50, 40)) > 0.2) * 1.0
    result = approximate(np.where(weights, a, 1e6), 2, weights=weights)
    assert (
        distance(a, product(result)) < 1e-4 and result.report["residual_over"] == "observed entries"
    )


def test_kept_negative_noise_leaves_the_mean_unbiased():
    a = 0.2 + rng().standard_normal((200, 100))
    kept, clipped = (
        product(approximate(a, 1, uncertainty=np.ones_like(a), negative=rule)).mean()
        for rule in ("keep", "clip")
    )
    assert abs(kept - 0.2) < 0.02 < abs(clipped - 0.2)


@pytest.mark.parametrize("scale", ["rows", "columns", "poisson"])
def test_scaling_fits_the_scaled_matrix_and_answers_in_the_datas_units(scale):
    a = counts() * np.outer(np.logspace(0, 2, 60), np.logspace(0, 3, 40))
    a = a[a.any(axis=1)][:, a.any(axis=0)]
    divisors = {
        "rows": np.sqrt((a**2).mean(axis=1, keepdims=True)),
        "columns": np.sqrt((a**2).mean(axis=0)),
        "poisson": np.sqrt(np.outer(a.sum(axis=1), a.sum(axis=0))),
    }[scale]
    result = approximate(a, 4, scale=scale)
    value = assert_model_promises(a, result, weights=divisors**-2)
    assert value == pytest.approx(approximate(a / divisors, 4).residual ** 2, rel=1e-3)
    assert 0.9 * value < result.report["loss"]["lower_bound"] <= value
    assert (result.lower_bound, result.report["solver"]) == (None, "active-set")


def test_a_constant_or_empty_feature_gets_a_scale_of_one():
    a = counts()
    a[:, 0] = 7
    a[:, 1] = 0
    assert approximate(a, 3, scale="columns").model_arrays["column_scales"][:2].tolist() == [1, 1]


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array, sparse.csc_array])
def test_normalising_skips_empty_samples_and_leaves_the_callers_array(kind):
    a = counts()
    a[:25] = 0
    totals = a.sum(axis=1, keepdims=True)
    given = kind(a)
    expected = np.log1p(a / np.maximum(totals, 1) * np.median(totals[totals > 0]))
    result = approximate(given, 4, normalize=True, log1p=True, axis="rows")
    assert_promises(expected, result, 4)
    assert not product(result)[:25].any() and result.lower_bound
    assert (given != kind(a)).sum() == 0
    assert_promises(
        expected.T, approximate(given.T, 4, normalize=True, log1p=True, axis="columns"), 4
    )


def test_a_plain_table_has_to_say_where_its_samples_are_and_cells_know():
    with pytest.raises(OptionError, match="axis='rows'"):
        approximate(counts(), 2, normalize=True)
    assert (
        approximate(anndata.AnnData(counts()), 2, normalize=True).report["model"]["axis"] == "rows"
    )


@pytest.mark.parametrize(
    "model",
    [
        {"normalize": True, "log1p": True},
        {"scale": "columns"},
        {"scale": "poisson"},
        {"loss": "kl"},
        {"loss": "l1"},
    ],
)
def test_transform_follows_the_stored_model_whatever_else_is_in_the_batch(model):
    result = approximate(FRAME, 3, axis="rows", **model)
    rebuilt = transform(result, FRAME[:5]).coordinates @ result.Vt
    assert rebuilt.min() >= 0 and distance(product(result)[:5], rebuilt) < (
        0.05 if "l1" in model.values() else 0.01
    )


def test_transform_asks_for_the_uncertainties_that_the_fit_had():
    result = approximate(FRAME, 3, uncertainty=UNCERTAINTY)
    with pytest.raises(OptionError, match="uncertainty"):
        transform(result, FRAME)
    assert (
        distance(
            product(result),
            transform(result, FRAME, uncertainty=UNCERTAINTY).coordinates @ result.Vt,
        )
        < 0.02
    )


@pytest.mark.parametrize("option", ["--log1p", "--loss kl", "--scale poisson"])
def test_values_that_look_logged_are_warned_of_by_the_chosen_layer(option):
    anndata.AnnData(np.log1p(counts()), layers={"counts": counts()}).write_h5ad("a.h5ad")
    job = "approximate", "a.h5ad", "-r", 1, *option.split()
    assert "logged already" in report_of(*job)["warnings"][0]
    assert report_of(*job, "--dataset", "layers/counts")["warnings"] == []


def test_new_counts_in_an_empty_feature_and_an_empty_new_sample_are_warned_of():
    result = approximate(FRAME.assign(g3=0), 2, loss="kl")
    assert "'g3'" in transform(result, FRAME).report["warnings"][0]
    transformed = transform(result, FRAME.assign(g3=0).reindex(["s1", "none"]), missing="fit")
    assert "'none'" in transformed.report["warnings"][0]


@pytest.mark.parametrize(
    "model",
    [
        {"loss": "kl", "uncertainty": UNCERTAINTY},
        {"loss": "kl", "negative": "keep"},
        {"loss": "kl", "scale": "rows"},
        {"loss": "l1", "method": "alternating"},
        {"log1p": True, "uncertainty": UNCERTAINTY},
        {"scale": "rows", "weights": UNCERTAINTY},
        {"normalize_to": 0},
        {"shrink": -1},
    ],
)
def test_a_model_with_no_meaning_is_refused(model):
    with pytest.raises(OptionError):
        approximate(FRAME, 2, **model)


def test_rank_choices_and_the_spectrum_follow_the_model():
    a = planted(80, 30, 1) * 1e4
    a[:, :25] = planted(80, 25, 3) + 0.01 * rng().random((80, 25))
    assert approximate(a, target_residual=0.01).rank == 1
    assert cross_validate(a, scale="columns").rank == 4
    logged = approximate(counts(), target_residual=0.4, log1p=True)
    assert logged.rank == approximate(np.log1p(counts()), target_residual=0.4).rank
    np.testing.assert_allclose(
        spectrum(counts(), 4, loss="kl").singular_values, approximate(counts(), 4, loss="kl").s
    )


def test_the_rank_under_uncertainties_is_steady_over_seeds():
    a, uncertainty = (
        pd.read_csv(SAMPLES / name, index_col=0) for name in ("air.csv", "air_uncertainty.csv")
    )
    choices = [cross_validate(a, uncertainty=uncertainty, seed=seed) for seed in range(2)]
    assert [choice.rank for choice in choices] == [4, 4]
    assert choices[0].report["folds"] > 10 and choices[0].report["curve"][0]["standard_error"] > 0


def test_the_drop_is_looked_for_where_the_noise_is_even():
    a, uncertainty = (read_matrix(SAMPLES / name) for name in ("air.csv", "air_uncertainty.csv"))
    assert spectrum(a, 10, uncertainty=uncertainty).suggested_rank == 4
    assert spectrum(a, 10, scale="columns").suggested_rank == 4


def test_the_summary_does_not_flatter():
    frame = pd.DataFrame(rng().exponential(size=(80, 12))).rename(columns="trace{}".format)
    frame[["big", "bigger"]] = 1e3 * np.outer(rng(1).random(80), [1, 2])
    frame.to_csv("a.csv", index=False)
    summary = " ".join(nlrm("approximate", "a.csv", "-r", 1, "--html", "-o", "out").stdout.split())
    assert "12 of the 14 columns are poorly fitted" in summary and "--scale columns" in summary
    x = reconstruct(load_result("out"))
    worst = load_result("out").report["poorly_fitted"]["worst_columns"][0]
    r_squared = 1 - ((frame - x) ** 2).mean() / frame.var(ddof=0)
    assert (worst["label"], worst["r_squared"]) == (
        r_squared.idxmin(),
        pytest.approx(r_squared.min()),
    )
    assert worst["label"] in Path("out/report.html").read_text(encoding="utf-8")
    assert "--scale" not in nlrm("approximate", SAMPLES / "counts.csv", "-r", 5).stdout


@pytest.mark.parametrize(
    ("factor", "verdict"), [(1, "Q is near the 1,944"), (0.5, "4.0 times"), (2, "well under")]
)
def test_q_is_set_beside_its_expected_value(factor, verdict):
    (factor * pd.read_csv(SAMPLES / "air_uncertainty.csv", index_col=0)).to_csv("u.csv")
    run = nlrm("approximate", SAMPLES / "air.csv", "-r", 4, "--uncertainty", "u.csv", "-o", "out")
    assert verdict in " ".join(run.stdout.split())


def test_values_that_carry_no_weight_do_not_make_a_column_look_poorly_fitted():
    a = planted(80, 8, 2)
    weights = np.ones((80, 8))
    a[:3, 0] = 100
    weights[:3, 0] = 1e-9
    a[:, 1] = rng().random(80) / 10
    result = approximate(a, 2, weights=weights)
    (worst,) = result.report["poorly_fitted"]["worst_columns"]
    r_squared = 1 - np.mean((a - product(result))[:, 1] ** 2) / a[:, 1].var()
    assert (worst["index"], worst["r_squared"]) == (1, pytest.approx(r_squared))


@pytest.mark.parametrize("size", [1e-210, 1e200, 1e302])
@pytest.mark.parametrize("scale", ["rows", "columns", "poisson", "overdispersed"])
def test_every_scaling_fits_tiny_and_huge_values(scale, size):
    profiles = rng(1).random((3, 20))
    a = size * (rng(2).random((40, 3)) @ profiles)
    options = {"scale": scale, "axis": "rows"}
    for fit in (
        approximate(a, 3, **options),
        parts(a, 3, refits=0, starts=1, **options),
        parts(a, known=size * profiles, **options),
    ):
        assert distance(a, product(fit)) < 1e-3
