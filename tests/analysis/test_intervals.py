"""Intervals hold the truth, and only knowledge narrows them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from support.command import nlrm, refusal
from support.matrices import rng

from nlrm_cli import OptionError, Parts, load_result, parts, transform

RANK = 3


@cache
def air(zeros, count=120):
    """The true amounts and profiles, the measurements and their uncertainties."""
    profiles = rng(1).lognormal(0, 1, (RANK, 14)) * (rng(2).random((RANK, 14)) >= zeros)
    profiles += np.eye(RANK)[:, np.arange(14) % RANK]
    profiles /= profiles.sum(axis=1, keepdims=True)
    amounts = 50 * rng(3).lognormal(0, 0.6, (count, RANK)) * (rng(4).random((count, RANK)) >= zeros)
    amounts[~amounts.any(axis=1), 0] = 50
    clean = amounts @ profiles
    sigma = np.hypot(0.05 * clean, 0.02 * clean.mean(axis=0))
    return amounts, profiles, clean + sigma * rng(5).normal(size=clean.shape), sigma


def fitted(zeros, rank=RANK, **options):
    *_, a, sigma = air(zeros)
    usual = {"axis": "rows", "negative": "keep", "refits": 0, "intervals": True}
    return parts(a[:120], rank, uncertainty=sigma[:120], **usual | options)


def ends(table, rank=RANK):
    return [np.reshape(table[key], (rank, -1)) for key in ("low", "value", "high")]


def order_of(fit, profiles):
    return linear_sum_assignment(np.abs(profiles[:, None] - fit.H).sum(axis=2))[1]


def share_inside(table, truth, order=slice(None)):
    low, _, high = (end[order] for end in ends(table, len(truth)))
    return np.mean((low <= truth) & (truth <= high))


def width(fit, which=slice(None)):
    low, _, high = ends(fit.profile_intervals)
    return (high - low)[which].mean()


@pytest.mark.parametrize("zeros", [0, 0.4])
def test_intervals_hold_the_truth_and_their_own_estimates(zeros):
    amounts, profiles, a, _ = air(zeros)
    fit = fitted(zeros)
    order = order_of(fit, profiles)
    in_the_mean_sample = amounts.mean(axis=0)[:, None] * profiles
    assert share_inside(fit.profile_intervals, in_the_mean_sample, order) >= 0.95
    assert share_inside(fit.amount_intervals, amounts.T, order) >= 0.95
    low, value, high = ends(fit.profile_intervals)
    np.testing.assert_allclose(value, fit.W.mean(axis=0)[:, None] * fit.H)
    assert (low >= 0).all() and (low <= value).all() and (value <= high).all()
    assert (high <= 1.05 * a.mean(axis=0)).all()
    np.testing.assert_allclose(ends(fit.amount_intervals)[1], fit.W.T)
    for part in fit.report["parts"]:
        assert 0 <= part["share_interval"][0] <= part["share"] <= part["share_interval"][1] <= 1
        assert part["pinned_down"] == bool(zeros)


def test_known_profiles_narrow_the_intervals_of_the_others():
    profiles = air(0)[1]
    alone = fitted(0)
    helped = fitted(0, 1, known=profiles[:2])
    assert width(helped, 2) < 0.8 * width(alone, order_of(alone, profiles)[2])


def test_known_zeros_narrow_the_intervals_of_the_others():
    amounts, profiles = air(0)[0], air(0.4)[1]
    clean = amounts @ profiles
    a = clean + 0.1 * rng(6).normal(size=clean.shape)
    usual = {"axis": "rows", "negative": "keep", "refits": 0, "intervals": True}
    alone = parts(a, RANK, **usual)
    helped = parts(a, 1, known=np.where(profiles[:2] == 0, 0, np.nan), **usual)
    assert width(helped, 2) < 0.8 * width(alone, order_of(alone, profiles)[2])
    assert not ends(helped.profile_intervals)[2][:2][profiles[:2] == 0].any()


@pytest.mark.parametrize("choice", ["min_volume", "purest"])
def test_choosing_among_equal_fits_narrows_nothing(choice):
    assert width(fitted(0, **{choice: True})) > 0.9 * width(fitted(0))


@pytest.mark.parametrize("select", [None, "each", "pooled"])
def test_exposures_to_known_parts_lie_inside(select):
    catalogue = rng(1).dirichlet(np.full(48, 0.4), 10)
    exposures = (rng(2).random((40, 10)) < 0.3) * rng(3).lognormal(6, 1.5, (40, 10))
    exposures[:, 0] += 2000
    counts = rng(4).poisson(exposures @ catalogue)
    fit = parts(counts, known=catalogue, loss="kl", select=select, intervals=True)
    low, _, high = (end.T for end in ends(fit.amount_intervals, 10))
    assert ((low <= exposures) & (exposures <= high))[exposures > 0].mean() >= 0.9
    assert np.median((high - low)[:, 0] / exposures[:, 0]) < 0.3


def test_new_samples_get_intervals_that_hold():
    amounts, profiles, a, sigma = air(0.4, 200)
    usual = {"axis": "rows", "negative": "keep"}
    fit = parts(a[:120], RANK, uncertainty=sigma[:120], refits=0, intervals=True, **usual)
    new = transform(fit, a[120:], uncertainty=sigma[120:], intervals=True, **usual)
    assert share_inside(new.amount_intervals, amounts[120:].T, order_of(fit, profiles)) >= 0.95
    low, _, high = ends(new.amount_intervals)
    assert (high - low).mean() < 0.5 * amounts.mean()


@pytest.mark.parametrize("output", ["found", "found.h5"])
def test_the_commands_write_the_tables_and_say_what_is_pinned_down(output):
    *_, a, sigma = air(0)
    for name, values in ("a", a.clip(0)), ("sigma", sigma):
        pd.DataFrame(values).add_prefix("f").add_prefix("day", axis=0).to_csv(f"{name}.csv")
    weighted = "--uncertainty", "sigma.csv"
    said = nlrm("parts", "a.csv", *weighted, "-r", 3, "--refits", 0, "--intervals", "-o", output)
    assert "pins down none of the parts" in " ".join(said.stdout.split())
    fit = load_result(output)
    assert fit.profile_intervals.dtype.names == ("part", "feature", "value", "low", "high")
    assert list(fit.amount_intervals["sample"][:2]) == ["day0", "day1"]
    if output == "found":
        written = pd.read_csv("found/profile_intervals.csv")
        np.testing.assert_allclose(written["high"], fit.profile_intervals["high"])
    nlrm("transform", output, "a.csv", *weighted, "--intervals", "new.csv", "-o", "amounts.csv")
    again = pd.read_csv("new.csv")
    assert list(again.columns) == ["part", "sample", "value", "low", "high"]
    np.testing.assert_allclose(again["high"], fit.amount_intervals["high"], rtol=0.2)


def test_new_samples_need_a_fit_that_has_intervals():
    np.save("a.npy", air(0)[2].clip(0))
    nlrm("parts", "a.npy", "-r", 3, "--refits", 0, "-o", "found.h5")
    message = refusal(
        "transform", "found.h5", "a.npy", "--intervals", "i.csv", "-o", "w.csv", code=None
    )
    assert "--intervals" in message


def test_a_large_job_is_refused_before_the_fit_with_its_limit():
    stages = []
    with pytest.raises(OptionError, match="limit of 1,000,000"):
        parts(sparse.eye_array(2000, 600), 2, intervals=True, progress=stages.append)
    with pytest.raises(OptionError, match="limit of 400"):
        parts(rng(1).random((60, 50)), 21, intervals=True, progress=stages.append)
    assert not stages


def test_the_estimator_keeps_them():
    model = Parts(3, intervals=True).fit(air(0.4)[2].clip(0))
    assert len(model.result_.profile_intervals) == 3 * 14


def test_a_chosen_rank_past_the_limit_keeps_its_fit(monkeypatch):
    monkeypatch.setattr("nlrm_cli.diagnostics.intervals.limits._MOST_UNKNOWNS", 3)
    a = rng().poisson(rng(1).gamma(0.5, 100, (40, 3)) @ rng(2).gamma(0.5, 1, (3, 20)))
    fit = parts(a, "auto", loss="kl", intervals=True, refits=0, starts=1)
    assert (fit.rank, fit.report["intervals"], fit.amount_intervals) == (3, False, None)
    assert "no intervals at the rank that was chosen" in fit.warnings[0]


def test_intervals_and_the_report_do_not_share_standard_output():
    said = refusal("transform", "fit", "a.csv", "-o", "x.csv", "--intervals", "-", "--json", code=2)
    assert "both need standard output" in said


@pytest.mark.parametrize("loss", ["frobenius", "kl", "l1"])
@pytest.mark.parametrize("seed", range(3))
def test_a_learned_part_that_nothing_needs_leaves_the_true_amounts_inside(seed, loss):
    known = rng(seed, 1).dirichlet(np.full(20, 0.5), 3)
    amounts = 2000 * rng(seed, 2).dirichlet(np.full(3, 0.5), 30)
    fit = parts(amounts @ known, 1, known=known, loss=loss, intervals=True, refits=0, starts=2)
    limits = fit.amount_intervals[: amounts.size]
    assert (limits["low"] <= amounts.T.ravel() + 0.01).all()
    assert (limits["high"] >= amounts.T.ravel() - 0.01).all()
