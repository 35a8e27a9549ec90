"""Programmes that several batches of cells share."""

import json
from functools import cache
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from sklearn.metrics import adjusted_rand_score
from support.command import SAMPLES, nlrm, refusal
from support.matrices import distance, loss_of, product, rng

from nlrm_cli import Parts, load_result, parts, read_matrix, reconstruct, spectrum, transform
from nlrm_cli.reports.pictures.figures import part_colour

IDS = [f"ENSG{j:05d}" for j in range(300)]
SYMBOLS = [f"G{j}" for j in range(300)]
QUICK = "--refits", 0, "--starts", 2, "--scale", "overdispersed"


@cache
def _cells(types_of_c):
    kind = rng(1).integers(3, size=240)
    batch = np.repeat(range(3), 80)
    kind[160:] = rng(5).choice(types_of_c, 80)
    programmes = rng(2).gamma(1, 1, 300) * np.where(rng(3).random((4, 300)) < 0.08, 6, 1)
    mean = programmes[kind] * rng(4).lognormal(0, 0.9, (3, 300))[batch]
    obs = pd.DataFrame(
        {"type": pd.Categorical(kind), "donor": pd.Categorical(np.array(list("abc"))[batch])},
        [f"cell{i % 80}-{i // 80}" for i in range(240)],
    )
    return anndata.AnnData(
        sparse.csr_matrix(rng().poisson(2 * mean).astype("f4")),
        obs,
        pd.DataFrame({"gene_ids": IDS}, SYMBOLS),
    )


def cells(types_of_c=(0, 1, 2)):
    return _cells(types_of_c).copy()


def agreement(fractions, data):
    return adjusted_rand_score(data.obs["type"], fractions.argmax(axis=1))


@pytest.mark.parametrize(
    "model",
    [
        {"scale": "overdispersed", "variable_features": 200},
        {"loss": "kl"},
        {"loss": "l1"},
        {"scale": "poisson"},
    ],
)
def test_programmes_follow_the_types_and_each_batch_keeps_to_its_own_part(model):
    data = cells()
    fit = parts(data, 3, batch="donor", refits=0, starts=2, tol=1e-3, **model)
    assert agreement(fit.fractions, data) > 0.95 and fit.fractions.shape == (240, 3)
    assert fit.names[3:] == ["batch_a", "batch_b", "batch_c"] and fit.report["schema_version"] == 3
    assert not fit.W[:, 3:][pd.get_dummies(data.obs["donor"]).to_numpy() == 0].any()
    assert fit.H.shape == fit.scores.shape == (6, 300) and (fit.H.sum(axis=0) > 0).mean() > 0.95
    assert distance(data.X, product(fit)) == pytest.approx(fit.relative_residual)
    assert distance(fit.W, transform(fit, data).coordinates) < (
        1e-2 if "l1" in model.values() else 1e-5
    )
    if "loss" in model:
        assert fit.report["loss"]["value"] == pytest.approx(loss_of(data.X, product(fit), **model))


def test_without_batches_a_warning_names_the_option():
    assert "--batch donor" in parts(cells(), 3, scale="overdispersed", refits=0).warnings[0]
    assert not parts(read_matrix(SAMPLES / "cells.h5ad"), 3, loss="kl", refits=0, starts=1).warnings


def test_a_part_of_one_gene_or_a_few_cells_gets_a_warning():
    data = cells()[:, :250].copy()
    x = data.X.toarray()
    x[:, 7] = rng().poisson(300 * rng().random(240) ** 4)
    x[:2, 100:140] = 900
    data.X = x
    data.obs = data.obs[["type"]]
    said = " ".join(parts(data, 4, refits=0, starts=1).warnings)
    assert "a single feature" in said and "a few samples" in said


def test_a_new_batch_learns_its_own_part():
    data = cells()
    fit = parts(data[:160].copy(), 3, batch="donor", scale="overdispersed", refits=2)
    new = transform(fit, data[160:].copy())
    assert agreement(new.coordinates[:, :3], data[160:]) > 0.9 and not new.coordinates[:, 3:].any()
    assert (
        new.relative_residual
        < 0.7 * parts(data[160:].copy(), known=fit, scale="overdispersed").relative_residual
        and "1 new batch" in new.report["warnings"][0]
    )
    assert min(part["stability"] for part in fit.report["parts"][:3]) > 0.8


def test_a_type_of_one_batch_alone_is_kept_or_owned_up_to():
    cells((3,)).write_h5ad("cells.h5ad")
    summary = " ".join(
        nlrm(
            "parts", "cells.h5ad", "-r", 4, "--batch", "donor", *QUICK, "-o", "fit.h5"
        ).stdout.split()
    )
    assert "batch 'c'" in summary and "cannot be told apart" in summary


@pytest.mark.parametrize(
    ("title", "fault"),
    [
        ("absent", "no annotation"),
        ("gaps", "empty for 1 sample"),
        ("one", "one value"),
        ("each", "240 values"),
    ],
)
def test_a_column_that_is_no_batch_gets_one_line_with_those_that_would_do(title, fault):
    data = cells()
    data.obs = data.obs.assign(
        gaps=pd.Categorical([None, *data.obs["donor"][1:]]), one="x", each=range(240)
    )
    data.write_h5ad("cells.h5ad")
    message = refusal("parts", "cells.h5ad", "-r", 3, "--batch", title, code=2)
    assert (
        fault in message
        and "'donor'" in message
        and "'type'" in message
        and "'each'," not in message
    )


@pytest.mark.parametrize(
    "written", [{"index": False, "header": False}, {"index": False}, {"sep": "\t"}]
)
def test_batches_may_come_from_a_file(written):
    data = cells()
    data.to_df().to_csv("cells.csv")
    data.obs["donor"][:: -1 if "sep" in written else 1].to_csv("batches.txt", **written)
    nlrm(
        "parts",
        "cells.csv",
        "--axis",
        "rows",
        "-r",
        3,
        "--batch",
        "batches.txt",
        *QUICK,
        "-o",
        "fit.h5",
    )
    assert agreement(load_result("fit.h5").fractions, data) > 0.95


def write_three_ways():
    """By symbol, by ID in another order, and as a 10x folder that lacks genes. Barcodes repeat."""
    a, b, c = (cells()[k : k + 80].copy() for k in (0, 80, 160))
    for each in a, b, c:
        each.obs_names = [f"cell{i}" for i in range(80)]
    a.write_h5ad("a.h5ad")
    b.var = pd.DataFrame(index=IDS)
    b[:, ::-1].copy().write_h5ad("b.h5ad")
    Path("c").mkdir()
    io.mmwrite("c/matrix.mtx", c.X[:, 5:].T)
    Path("c/features.tsv").write_text(
        "".join(f"{i}\t{s}\tGene Expression\n" for i, s in zip(IDS[5:], SYMBOLS[5:], strict=True))
    )
    Path("c/barcodes.tsv").write_text("\n".join(c.obs_names) + "\n")


def test_several_inputs_are_joined_and_each_gets_its_own_fractions_back():
    write_three_ways()
    done = nlrm("parts", "a.h5ad", "b.h5ad", "c", "-r", 3, *QUICK, "-o", "fit.h5")
    fit = load_result("fit.h5")
    assert "295 features" in done.stderr and agreement(fit.fractions, cells()) > 0.95
    assert distance(cells().X[:, 5:], product(fit)) == pytest.approx(fit.relative_residual)
    for name, top in ("a.h5ad", 0), ("b.h5ad", 80), ("c", 160):
        nlrm("reconstruct", "fit.h5", "--like", name, "-o", "out.h5ad")
        back = anndata.read_h5ad("out.h5ad")
        np.testing.assert_allclose(back.obs["nlrm_2"], fit.fractions[top : top + 80, 1], atol=1e-6)
        layer = back.layers["nlrm"][:, :: -1 if top == 80 else 1]
        assert distance(product(fit)[top : top + 80], layer[:, -295:]) < 1e-6
        assert np.isnan(layer[:, :-295]).all()


def test_tables_that_lie_either_way_are_joined():
    frames = [cells()[k : k + 80].to_df() for k in (0, 80, 160)]
    fit = parts(
        [frames[0].T, frames[1].T[::-1], frames[2]], 3, scale="overdispersed", refits=0, starts=2
    )
    assert fit.shape == (300, 240) and agreement(fit.fractions.T, cells()) > 0.95


def test_a_copy_with_no_layer_has_named_columns_and_warns_of_a_taken_key():
    cells().write_h5ad("cells.h5ad")
    nlrm("parts", "cells.h5ad", "-r", 3, "--batch", "donor", *QUICK, "--html", "-o", "fit")
    assert not nlrm(
        "reconstruct", "fit", "--like", "cells.h5ad", "--key", "p", "--no-layer", "-o", "one.h5ad"
    ).stderr
    back = anndata.read_h5ad("one.h5ad")
    fit = load_result("fit")
    assert list(back.obs) == ["type", "donor", "p_1", "p_2", "p_3"] and "p" not in back.layers
    np.testing.assert_allclose(back.varm["p_scores"], np.load("fit/scores.npy").T, atol=1e-6)
    assert back.obs.equals(
        reconstruct(fit, like=cells(), key="p", no_layer=True).obs.astype(
            {"type": back.obs["type"].dtype}
        )
    )
    nlrm("parts", "cells.h5ad", "-r", 2, *QUICK, "-o", "fewer.h5")
    assert (
        "--key"
        in nlrm(
            "reconstruct", "fewer.h5", "--like", "one.h5ad", "--key", "p", "-o", "two.h5ad"
        ).stderr
    )
    assert list(anndata.read_h5ad("two.h5ad").obs) == ["type", "donor", "p_1", "p_2"]
    by_type = json.loads(Path("fit/report.json").read_text())["fractions_by"]["type"]
    assert by_type["means"][1] == pytest.approx(
        fit.fractions[cells().obs["type"] == int(by_type["names"][1])].mean(0), abs=1e-5
    )
    assert "by type" in Path("fit/report.html").read_text()


def test_programmes_from_an_earlier_result_give_the_same_usages():
    data = cells()
    fit = parts(data, 3, loss="kl", variable_features=100, refits=0, starts=1)
    again = parts(data[:, ::-1].copy(), known=fit, loss="kl")
    assert distance(fit.W, again.W) < 1e-5 and again.report["input"]["sparse"]


def test_the_estimator_takes_batches():
    data = cells()
    model = Parts(3, scale="overdispersed", starts=2)
    assert agreement(model.fit_transform(data.X, batch=data.obs["donor"])[:, :3], data) > 0.95


@pytest.mark.parametrize(("signal", "rank"), [(1, 1), (2.5, 5), (3, 6)])
def test_the_drop_after_the_mean_hides_no_smaller_one(signal, rank):
    """At 2.5 the sixth singular value has sunk to the edge of the noise, and is no component."""
    kind = rng().integers(6, size=900)
    programmes = rng(1).gamma(1, 1, 700) * np.where(rng(2).random((6, 700)) < 0.02, signal, 1)
    options = {"normalize": True, "log1p": True, "axis": "rows", "tol": 1e-2}
    answer = spectrum(rng(3).poisson(programmes[kind]), 24, **options)
    edge_of_noise = answer.singular_values[6]
    assert answer.suggested_rank == (answer.singular_values > 1.05 * edge_of_noise).sum() == rank


def test_the_score_hides_its_entries_from_a_new_batchs_own_part():
    """That part would otherwise be the one new cell itself, and the score a perfect 0."""
    data = cells()
    model = Parts(3, loss="kl", starts=1).fit(data.X[:160], batch=data.obs["donor"][:160])
    assert model.score(data.X[[200]]) < -0.1


def test_the_expected_q_and_the_intervals_know_that_a_sample_has_one_batch():
    batch = np.repeat(range(3), 40)
    amounts = np.hstack([rng(1).gamma(1, 50, (120, 2)), 30 * np.eye(3)[batch]])
    clean = amounts @ rng(2).dirichlet(np.full(20, 0.5), 5)
    sigma = 0.05 * clean + 0.05
    a = clean + sigma * rng(3).normal(size=clean.shape)
    options = {"axis": "rows", "negative": "keep", "refits": 0, "intervals": True}
    fit = parts(a, 2, batch=batch, uncertainty=sigma, **options)
    assert fit.report["expected_q"] == a.size - 120 * 3 - 20 * 5
    assert fit.report["loss"]["value"] == pytest.approx(fit.report["expected_q"], rel=0.1)
    high = np.reshape(fit.amount_intervals["high"], (5, 120)).T
    assert ((high[:, 2:] > 0) == np.eye(3, dtype=bool)[batch]).all()


def test_no_two_parts_share_a_colour():
    assert len({part_colour(k) for k in range(100)}) == 100


@pytest.mark.parametrize("axis", ["rows", "columns"])
def test_one_wild_count_takes_no_programme_for_itself(axis):
    counts = (data := cells()).X.toarray()
    counts[0, counts.sum(axis=0).argmin()] = 5000
    given = counts if axis == "rows" else counts.T
    batch = list(data.obs["donor"])
    fit = parts(given, 3, axis=axis, batch=batch, scale="overdispersed", refits=0, starts=2)
    assert agreement(fit.fractions if axis == "rows" else fit.fractions.T, data) > 0.95


@pytest.mark.parametrize(
    "line",
    ["{batch},{name}", "{name},7,{batch}", "{name},{batch},", '{name},"two\nlines",{batch}'],
)
def test_a_sample_sheet_gives_its_column_of_batches(line):
    names = [f"s{i}" for i in range(6)]
    batches = "abbaab"
    pd.DataFrame(rng().poisson(9, (6, 8)), names).add_prefix("g").to_csv("a.csv")
    rows = ("sample", "batch"), *reversed(list(zip(names, batches, strict=True)))
    Path("sheet.csv").write_text("".join(line.format(name=n, batch=b) + "\n" for n, b in rows))
    nlrm("parts", "a.csv", "--axis", "rows", "-r", 1, "--batch", "sheet.csv", *QUICK, "-o", "x.h5")
    fit = load_result("x.h5")
    assert fit.names[1:] == ["batch_a", "batch_b"] and not fit.W[[1, 2, 5], 1].any()
    Path("sheet.csv").write_text("sample,age,donor\ns0,7,a\n")
    assert "the title 'batch'" in refusal("parts", "a.csv", "-r", 1, "--batch", "sheet.csv")


def test_purest_with_several_inputs_is_refused_in_the_users_own_terms():
    said = refusal("parts", *[SAMPLES / "cells.h5ad"] * 2, "-r", 2, "--purest", code=2)
    assert "several inputs" in said
