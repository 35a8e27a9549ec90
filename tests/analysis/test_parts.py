import time
from pathlib import Path

import anndata
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from sklearn.decomposition import NMF
from support.command import SAMPLES, nlrm
from support.matrices import (
    counts,
    digits,
    distance,
    loss_of,
    planted,
    product,
    rng,
    svd_distance,
    values_in,
    with_holes,
)

from nlrm_cli import (
    InputError,
    approximate,
    load_result,
    parts,
    read_matrix,
    reconstruct,
    transform,
)
from nlrm_cli.nmf import job

MODELS = [{}, {"loss": "kl"}, {"loss": "l1"}, {"weights": 0.2 + rng().random((60, 40))}]


def cosines(truth, fitted):
    """Of each true profile with its match. Both are in rows."""
    ours, theirs = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (truth, fitted))
    return (ours @ theirs.T)[linear_sum_assignment(ours @ theirs.T, maximize=True)]


def signatures(count):
    truth = rng(count).dirichlet(np.full(96, 0.2), count)
    return truth, rng().poisson(rng(1).gamma(0.5, 2000, (100, count)) @ truth).T


@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize(("axis", "kind"), [("rows", np.asarray), ("columns", sparse.csr_array)])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: "".join(model))
def test_parts_are_as_their_report_says_and_transform_gives_them_back(model, axis, kind, holes):
    a = with_holes(counts(), holes)
    shared = {"missing": "fit", "weights": model.get("weights")}
    fit = parts(kind(a), 3, axis=axis, refits=0, **model | shared)
    amounts, profiles = (fit.W, fit.H) if axis == "rows" else (fit.H.T, fit.W.T)
    report = fit.report
    shares = amounts.sum(axis=0) / amounts.sum()
    assert min(amounts.min(), profiles.min()) >= 0
    np.testing.assert_allclose(profiles.sum(axis=1), 1)
    assert [part["share"] for part in report["parts"]] == pytest.approx(
        sorted(shares, reverse=True)
    )
    assert (np.diff(shares) <= 0).all() and report["parts"][0]["stability"] is None
    assert fit.relative_residual == pytest.approx(distance(a, product(fit)))
    assert report["loss"]["value"] == pytest.approx(loss_of(a, product(fit), **model), rel=1e-6)
    assert distance(amounts, transform(fit, kind(a), **shared).coordinates) < 1e-3


@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize(("axis", "kind"), [("rows", np.asarray), ("columns", sparse.csr_array)])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: "".join(model))
def test_the_nlrm_beside_the_parts_is_what_approximate_reaches(model, axis, kind, holes):
    a = with_holes(counts(), holes)
    options = model | {"missing": "fit", "tol": 1e-7}
    fit = parts(kind(a), 3, axis=axis, refits=0, checkpoint="forces-a-solve", **options)
    low_rank = approximate(kind(a), 3, shrink=0, **options)
    least = min(loss_of(a, product(answer), **model) for answer in (low_rank, fit))
    assert fit.report["seconds"]["solve"] > 0
    # Its second run begins at the parts, so it may end a little closer than that of `approximate`.
    assert (1 - 1e-3) * least <= fit.report["nlrm"]["loss"]["value"] <= (1 + 1e-5) * least
    assert (fit.report["loss"]["lower_bound"] or 0) <= least


def test_parts_that_come_near_the_svd_stand_for_nlrm_themselves():
    a = planted(60, 40, 3) + rng(1).uniform(0, 0.3, (60, 40))
    fit = parts(a, 3, refits=0)
    beside = fit.report["nlrm"]
    assert fit.report["seconds"]["solve"] == 0
    assert beside["relative_residual"] == pytest.approx(distance(a, product(fit)))
    assert beside["lower_bound"] <= distance(a, product(approximate(a, 3))) * (1 + 1e-12)
    assert beside["relative_residual"] <= 1.01 * svd_distance(a, 3)


@pytest.mark.parametrize("model", [{}, {"loss": "kl"}, {"scale": "poisson"}])
def test_a_checkpoint_changes_no_part(model):
    plain = parts(counts(), 4, refits=2, **model)
    with_checkpoint = parts(counts(), 4, refits=2, checkpoint="run.checkpoint", **model)
    assert (with_checkpoint.H == plain.H).all()
    assert with_checkpoint.report["parts"] == plain.report["parts"]


@pytest.mark.parametrize("model", [{}, {"loss": "kl"}])
def test_sparse_and_dense_input_get_the_same_rank_and_the_same_parts(model):
    a = signatures(4)[1].T
    dense, stored_sparse = (
        parts(given, "auto", axis="rows", refits=0, **model) for given in (a, sparse.csr_array(a))
    )
    assert dense.rank == stored_sparse.rank
    assert cosines(dense.H, stored_sparse.H).min() > 0.9999


def test_stability_under_purest_is_that_of_the_profiles_that_are_written():
    """Rare pure samples of the third part disagree, so the mean of the purest depends on which."""
    truth = rng(1).dirichlet(np.full(60, 0.3), 3)
    amounts = rng(2).dirichlet([0.3, 0.3, 0.3], 600) @ [[1, 0, 0], [0, 1, 0], [0.2, 0.2, 0.6]]
    amounts[:2] = [0, 0, 1]
    a = amounts @ truth
    a[:2] += 0.8 * rng(3).dirichlet(np.full(60, 0.05), 2)
    usual, purest = (parts(a, 3, axis="rows", purest=purest, refits=10) for purest in (False, True))
    assert min(part["stability"] for part in usual.report["parts"]) > 0.995
    assert min(part["stability"] for part in purest.report["parts"]) < 0.98


@pytest.mark.parametrize(
    ("a", "rank"), [(digits()[:600], 10), (counts(200, 90), 6), (planted(80, 70, 20), 8)]
)
def test_the_fit_is_no_worse_than_scikit_learns_and_the_bound_holds_for_both(a, rank):
    fit = parts(a, rank, refits=0)
    nmf = NMF(rank, random_state=0, max_iter=1000)
    theirs = distance(a, nmf.fit_transform(a) @ nmf.components_)
    assert fit.report["nlrm"]["lower_bound"] <= distance(a, product(fit)) <= theirs * (1 + 1e-4)
    s = np.linalg.svd(a, compute_uv=False)
    low_rank = approximate(a, rank)
    of_the_svd = np.linalg.norm(s[rank:]) / np.linalg.norm(s)
    beside = fit.report["nlrm"]
    if fit.relative_residual < 1.01 * of_the_svd:
        assert beside["relative_residual"] == fit.relative_residual
        assert beside["lower_bound"] == pytest.approx(of_the_svd)
    else:
        assert beside["relative_residual"] == pytest.approx(low_rank.relative_residual, 1e-4)


@pytest.mark.parametrize("count", [3, 5])
def test_auto_finds_planted_signatures(count):
    truth, a = signatures(count)
    fit = parts(a, "auto", loss="kl", axis="columns", refits=2)
    assert fit.rank == count and cosines(truth, fit.W.T).min() > 0.99
    chosen = next(point for point in fit.report["rank_choice"]["curve"] if point["rank"] == count)
    assert chosen["stability"] > 0.99


def test_a_part_too_many_is_less_stable_and_is_named():
    np.save("a.npy", signatures(5)[1])
    summary = nlrm(
        "parts", "a.npy", "-r", 7, "--loss", "kl", "--axis", "columns", "-o", "out"
    ).stdout
    stability = [part["stability"] for part in load_result("out").report["parts"]]
    assert sorted(stability)[2] > 0.9 > sorted(stability)[1]
    assert (
        str(np.argmin(stability) + 1) in summary.partition("\nParts ")[2].partition("unstable")[0]
    )


def test_minimum_volume_finds_materials_that_no_pixel_shows_pure():
    truth = rng().random((3, 40)) + 0.1
    shares = rng(1).dirichlet([0.5] * 3, 3000)
    a = shares[shares.max(axis=1) < 0.85] @ truth
    a += rng(2).normal(0, 0.01, a.shape)
    assert cosines(truth, parts(a, 3, min_volume=True, axis="rows", refits=0).H).min() > 0.998


def test_minimum_volume_gives_up_little_fit_on_noisy_data():
    scene = read_matrix(SAMPLES / "scene.hdr")
    plain, compact = (parts(scene, 3, min_volume=yes, refits=0) for yes in (False, True))
    assert plain.relative_residual < compact.relative_residual < 1.02 * plain.relative_residual


def test_top_features_are_named_and_tell_the_cell_types_apart():
    cells = anndata.read_h5ad(SAMPLES / "cells.h5ad")
    cells.var["symbol"], cells.var_names = (
        cells.var_names,
        [f"ENSG{j}" for j in range(cells.n_vars)],
    )
    tops = [part["top"] for part in parts(cells, 3, loss="kl", refits=0).report["parts"]]
    assert sorted("".join({name[0] for name in top}) for top in tops) == ["A", "B", "C"]


def test_the_command_writes_a_result_that_the_others_take():
    summary = nlrm("parts", SAMPLES / "air.csv", "-r", 4, "--refits", 2).stdout
    assert "rows were taken for the samples" in summary
    assert {"W.csv", "H.csv", "profiles.png"} < {path.name for path in Path("air-parts4").iterdir()}
    nlrm("reconstruct", "air-parts4", "-o", "x.csv")
    nlrm("transform", "air-parts4", SAMPLES / "air.csv", "-o", "w.csv")
    fit = load_result("air-parts4")
    np.testing.assert_allclose(values_in("x.csv"), product(fit))
    assert (
        distance(fit.W, values_in("w.csv")) < 1e-4
        and read_matrix("w.csv").column_labels[0] == "part_1"
    )


@pytest.mark.parametrize("loss", ["frobenius", "kl", "l1"])
@pytest.mark.parametrize(
    ("a", "rank"),
    [
        (np.eye(6), 6),
        (np.ones((5, 4)), 3),
        (np.ones((1, 7)), 1),
        (np.eye(1, 30, 11).reshape(5, 6), 2),
        (planted(20, 3, 3), 3),
    ],
)
def test_awkward_matrices_are_fitted(a, rank, loss):
    fit = parts(a, rank, loss=loss, refits=2)
    assert fit.W.shape == (len(a), rank) and min(fit.W.min(), fit.H.min()) >= 0
    np.testing.assert_allclose(fit.H.sum(axis=1), 1)
    assert distance(a, reconstruct(fit)) < 1e-3


def test_a_matrix_of_zeros_has_no_parts():
    with pytest.raises(InputError, match="no parts"):
        parts(np.zeros((4, 3)), 1)


def test_shrinkage_is_not_claimed():
    fit = parts(counts(), 2, shrink=5, refits=0)
    assert "no effect" in fit.warnings[0] and fit.report["model"]["shrink"] == 0


def test_one_huge_entry_does_not_make_compact_parts_worth_a_worse_fit():
    random = np.random.default_rng(53)
    a = random.random(random.integers(30, 200, 2))
    a[0, 0] = 1e4
    assert distance(a, product(parts(a, 2, refits=0))) < 1.01 * approximate(a, 2).relative_residual


@pytest.mark.parametrize("min_volume", [False, True])
def test_large_sparse_counts_run_the_starts_that_were_asked_for(min_volume, monkeypatch):
    truth = rng(1).dirichlet(np.full(6000, 0.02), 4)
    cells = [rng(2, k).multinomial(40, profile, 1100) for k, profile in enumerate(truth)]
    a = sparse.csr_array(np.vstack(cells) + (rng().random((4400, 6000)) < 2e-3))
    drawn = []
    initializers = job.usual_initializers

    def counted(initializer):
        return lambda *given: (drawn.append(start) or start for start in initializer(*given))

    monkeypatch.setattr(
        job, "usual_initializers", lambda *given: list(map(counted, initializers(*given)))
    )
    fit = parts(a, 4, loss="kl", axis="rows", starts=3, refits=0, min_volume=min_volume)
    assert len(drawn) == fit.report["starts"] == 3 and fit.report["seconds"]["solve"] == 0
    assert cosines(truth, fit.H).min() > 0.99
    assert fit.report["nlrm"]["loss"]["value"] == pytest.approx(loss_of(a, product(fit), "kl"))


def test_refits_that_run_out_of_time_are_counted_and_change_no_exit_code(monkeypatch):
    def late_at_the_third(moment, clock=time.perf_counter):
        if moment.stage.startswith("refit 3"):
            monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1e4)

    two = parts(counts(), 3, refits=2)
    fit = parts(counts(), 3, time_limit=1e3, progress=late_at_the_third)
    assert fit.converged and fit.report["refits"] == 2
    assert "2 of the 20 refits" in fit.warnings[0] and fit.report["parts"] == two.report["parts"]


def test_a_search_that_the_clock_cut_short_says_so_though_its_winner_settled(monkeypatch):
    steps = []

    def late_after_a_while(moment, clock=time.perf_counter):
        steps.append(moment.iteration)
        if steps.count(1) == 7:
            monkeypatch.setattr(time, "perf_counter", lambda: clock() + 1e4)

    fit = parts(counts(), 3, loss="kl", refits=0, time_limit=1e3, progress=late_after_a_while)
    assert fit.stop_reason == "time_limit"


def test_the_report_counts_the_starts_that_there_were():
    known = rng(1).dirichlet(np.ones(40), 3)
    fit = parts(counts(), known=known, batch=["x", "y"] * 30, axis="rows", refits=0)
    assert fit.report["starts"] == 1


def test_the_report_says_when_a_penalty_chose_among_equal_fits():
    x = np.linspace(0, 1, 40)
    truth = np.array([x**2, 1 - x, np.exp(-8 * x)]) + 0.02
    a = rng(1).dirichlet([0.2, 0.3, 2], 1000) @ truth * rng(3).uniform(0.2, 1, (1000, 1))
    a = np.maximum(a + rng(2).normal(0, 0.01, a.shape), 0)
    for seed in range(3):
        fit = parts(a, 3, refits=0, seed=seed)
        assert fit.report["tie_breaker"] == "min_volume"
        assert fit.report["min_volume"] is False
        assert cosines(truth, fit.H).min() > 0.99
    assert parts(counts(), 3, refits=0).report["tie_breaker"] is None
