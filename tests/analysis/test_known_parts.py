"""Known parts: catalogues, libraries and constraints."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import nnls
from support.command import nlrm, refusal
from support.matrices import distance, loss_of, product, rng, with_holes

from nlrm_cli import Parts, load_result, parts, read_matrix, reconstruct, transform
from nlrm_cli.reports.pictures.mutations import mutation_classes

CATALOGUE = rng(1).dirichlet(np.full(48, 0.4), 12)
FEATURES = [f"f{j}" for j in range(48)]
NAMES = [f"S{k}" for k in range(12)]


def exposures(count=40):
    common = rng(2).random((count, 12)) < [0.9, 0.5, 0.5, 0.3, 0.3, 0.3, *[0] * 6]
    return (common | np.eye(12, dtype=bool)[0]) * rng(3).uniform(1500, 6000, (count, 12))


def tumours(count=40):
    return rng(4).poisson(exposures(count) @ CATALOGUE).astype(float)


def write_tables(catalogue=None):
    pd.DataFrame(tumours(), columns=FEATURES).add_prefix("t", axis=0).to_csv("a.csv")
    (frame() if catalogue is None else catalogue).to_csv("known.csv")


def frame():
    return pd.DataFrame(CATALOGUE, NAMES, FEATURES)


def test_with_every_profile_known_the_amounts_are_least_squares():
    fit = parts(tumours(), known=7 * CATALOGUE, fractions="given")
    np.testing.assert_allclose(fit.H, CATALOGUE)
    np.testing.assert_allclose(fit.W, [nnls(CATALOGUE.T, row)[0] for row in tumours()], atol=1e-6)
    assert [part["known"] for part in fit.report["parts"]] == list(range(12))
    x = product(fit)
    cosines = (x * tumours()).sum(1) / np.linalg.norm(x, axis=1) / np.linalg.norm(tumours(), axis=1)
    np.testing.assert_allclose(fit.report["sample_cosines"], cosines, atol=1e-6)
    assert fit.report["schema_version"] == 2


@pytest.mark.parametrize("size", ["sum", "length", "given"])
def test_fractions_compare_the_parts_at_the_size_asked_for(size):
    known = CATALOGUE * np.arange(1, 13)[:, None]
    fit = parts(tumours().T, known=known.T, axis="columns", fractions=size)
    unit = {"sum": 1, "length": np.linalg.norm(CATALOGUE, axis=1), "given": 1 / np.arange(1, 13)}
    expected = fit.H.T * unit[size]
    np.testing.assert_allclose(fit.fractions.T, expected / expected.sum(1, keepdims=True))


@pytest.mark.parametrize("select", ["each", "pooled", "common"])
@pytest.mark.parametrize(
    ("model", "holes", "kind"),
    [
        ({}, 0, np.asarray),
        ({"loss": "kl"}, 0, sparse.csr_array),
        ({"loss": "kl"}, 0.1, np.asarray),
        ({"loss": "l1"}, 0.05, np.asarray),
        ({"weights": 1 / (tumours() + 5)}, 0.05, np.asarray),
        ({"scale": "poisson"}, 0, sparse.csr_array),
    ],
)
def test_selection_finds_the_parts_in_use_and_transform_repeats_it(select, model, holes, kind):
    a = with_holes(tumours(), holes)
    shared = {"missing": "fit", "weights": model.get("weights")}
    fit = parts(kind(a), known=CATALOGUE, select=select, axis="rows", **model | shared)
    whole = np.zeros((40, 12))
    whole[:, [part["known"] for part in fit.report["parts"]]] = fit.W
    if select == "common":
        assert fit.rank == 6
    else:
        assert ((whole > 0) == (exposures() > 0)).mean() > 0.93
    assert distance(exposures(), whole) < 0.08 and fit.report["schema_version"] == 3
    assert distance(fit.W, transform(fit, kind(a), **shared).coordinates) < 1e-6
    if "scale" not in model:
        assert fit.report["loss"]["value"] == pytest.approx(loss_of(a, product(fit), **model))


def test_a_sample_that_is_selected_alone_depends_on_no_other():
    options = {"known": CATALOGUE, "select": "each", "loss": "kl"}
    np.testing.assert_allclose(
        parts(tumours()[:3], **options).W, parts(tumours(), **options).W[:3], 1e-6
    )


def test_shares_select_as_their_counts_do():
    fit = parts(
        tumours() / tumours().sum(1, keepdims=True), known=CATALOGUE, select="each", loss="kl"
    )
    assert ((fit.W > 0) == (exposures() > 0)).mean() > 0.97


def test_learned_parts_can_be_selected_and_named():
    fit = parts(
        pd.DataFrame(tumours(120), columns=FEATURES),
        6,
        loss="kl",
        axis="rows",
        select="each",
        name_by=frame()[1:],
        min_volume=True,
        refits=0,
        starts=2,
    )
    assert sorted(fit.names) == [*NAMES[1:6], "part_1"] and (fit.W == 0).mean() > 0.25
    assert fit.report["parts"][0]["cosine"] < 0.9 < fit.report["parts"][1]["cosine"]


@pytest.mark.parametrize("select", [None, "common"])
@pytest.mark.parametrize("loss", ["frobenius", "kl", "l1"])
def test_a_part_that_the_catalogue_lacks_is_learned_beside_it(loss, select):
    known = np.delete(CATALOGUE, 2, axis=0)[: 8 if select else 5]
    fit = parts(tumours(), 1, known=known, loss=loss, select=select, refits=2, starts=2)
    np.testing.assert_allclose(fit.H[:5], known[:5])
    assert np.corrcoef(fit.H[-1], CATALOGUE[2])[0, 1] > 0.9
    assert (
        fit.report["parts"][0]["stability"] is None and fit.report["parts"][-1]["stability"] > 0.9
    )


def test_auto_counts_the_parts_beyond_the_known_ones():
    fit = parts(tumours(), "auto", known=CATALOGUE[:4], loss="kl", refits=0, starts=2)
    assert (fit.rank, fit.report["rank_choice"]["rank"]) == (6, 2)


def test_auto_sees_through_overdispersed_counts():
    mean = exposures(100)[:, :4] @ CATALOGUE[:4]
    fit = parts(rng().poisson(rng(5).gamma(20, mean / 20)), "auto", loss="kl", refits=0, starts=2)
    choice = fit.report["rank_choice"]
    assert (fit.rank, choice["method"], choice["folds"] > 0) == (4, "aic", True)
    assert min(choice["curve"], key=lambda point: point["aic"])["rank"] == 4
    assert all(point["held_out_residual"] > 0 for point in choice["curve"])


@pytest.mark.parametrize("options", [["--loss", "kl"], ["--scale", "columns"], []])
def test_blanks_are_fitted_zeros_stay_and_the_rest_keeps_its_ratios(options):
    absent = np.argsort(CATALOGUE[0])[:6]
    known = pd.DataFrame({"lacking": np.nan, "partly": 3 * CATALOGUE[1]}, FEATURES)
    known.iloc[absent, 0] = 0
    known.iloc[30:, 1] = np.nan
    write_tables(known)
    nlrm("parts", "a.csv", "--known", "known.csv", "-r", 4, "--refits", 0, "-o", "fit.h5", *options)
    fit = load_result("fit.h5")
    assert fit.names[:3] == ["lacking", "partly", "part_3"] and not fit.H[0, absent].any()
    np.testing.assert_allclose(fit.H[1, :30] / CATALOGUE[1, :30], fit.H[1, 0] / CATALOGUE[1, 0])
    assert fit.H[0].sum() == pytest.approx(1) and distance(tumours(), product(fit)) < 0.06


@pytest.mark.parametrize(
    ("catalogue", "note"),
    [
        (frame().T, ""),
        (frame().iloc[:, ::-1], ""),
        (frame().assign(more=0.0), "left out"),
        (frame().iloc[:, 2:], "lacks 2 features"),
    ],
)
def test_a_catalogue_may_lie_either_way_and_have_other_features(catalogue, note):
    write_tables(catalogue)
    done = nlrm(
        "parts", "a.csv", "--known", "known.csv", "--select", "each", "--loss", "kl", "-o", "fit.h5"
    )
    fit = load_result("fit.h5")
    assert fit.names == NAMES and distance(exposures(), fit.W) < 0.05
    assert note in done.stderr if note else not done.stderr
    assert distance(fit.W, transform(fit, read_matrix("a.csv")).coordinates) < 1e-6


@pytest.mark.parametrize(
    ("catalogue", "reason"),
    [
        (
            pd.concat([frame(), 2 * frame()[3:4].rename(index=str.lower)]),
            "'s3') is the same as profile 4",
        ),
        (frame().mul(np.arange(12) != 5, axis=0), "'S5') is empty"),
        (frame() - 0.1 * np.eye(12, 48, 7), "line 2: row 1 ('S0'), column 8 ('f7')"),
        (frame().add_prefix("x"), "none of the columns"),
    ],
)
def test_a_faulty_catalogue_gets_one_line(catalogue, reason):
    write_tables(catalogue)
    assert (
        reason in (message := refusal("parts", "a.csv", "--known", "known.csv"))
        and "known.csv" in message
    )


def test_the_other_commands_take_the_result_and_show_only_parts_in_use():
    write_tables()
    summary = nlrm(
        "parts", "a.csv", "--known", "known.csv", "--select", "pooled", "--loss", "kl"
    ).stdout
    assert "S5 " in summary and "S9 " not in summary and "6 of the 12 known" in summary
    nlrm("transform", "a-parts12", "a.csv", "-o", "w.csv")
    nlrm("report", "a-parts12", "-o", "page.html")
    amounts, fractions = (
        pd.read_csv(name, index_col=0) for name in ("w.csv", "a-parts12/fractions.csv")
    )
    assert list(amounts) == list(fractions) == NAMES and ">S9<" not in Path("page.html").read_text()
    np.testing.assert_allclose(fractions, amounts.div(amounts.sum(axis=1), axis=0), atol=1e-6)
    assert distance(tumours(), reconstruct(load_result("a-parts12"))) < 0.06
    nlrm("parts", "a.csv", "--known", "a-parts12", "--loss", "kl", "-o", "again.h5")
    assert load_result("again.h5").names == NAMES


def test_a_substitution_in_two_columns_is_the_same_label_as_in_one():
    pairs = [(f"C>{to}", f"{left}C{right}") for to in "AGT" for left in "ACGT" for right in "ACGT"]
    pd.DataFrame(
        tumours().T, pd.MultiIndex.from_tuples(pairs, names=["type", "context"])
    ).add_prefix("t").to_csv("a.csv")
    names = [f"{context[0]}[{change}]{context[2]}" for change, context in pairs]
    pd.DataFrame(CATALOGUE.T, names, NAMES).sort_index().to_csv("known.csv")
    nlrm("parts", "a.csv", "--label-columns", 2, "--known", "known.csv", "-o", "fit.h5")
    np.testing.assert_allclose(load_result("fit.h5").W, CATALOGUE.T)


def test_a_library_on_other_wavelengths_is_interpolated_if_it_covers_the_data():
    def spectra(at):
        return pd.DataFrame(
            [np.exp(-(((at - peak) / 150) ** 2)) for peak in (450, 600, 800)], columns=at
        )

    amounts = rng().random((30, 3))
    ours = spectra(np.arange(420.0, 900, 15))
    fit = parts(amounts @ ours, known=spectra(np.arange(400.0, 1000, 2)), fractions="given")
    np.testing.assert_allclose(fit.fractions, amounts / amounts.sum(1, keepdims=True), atol=1e-3)
    assert "interpolated" in fit.warnings[0]
    with pytest.raises(ValueError, match="covers 500 to 998"):
        parts(amounts @ ours, known=spectra(np.arange(500.0, 1000, 2)))


@pytest.mark.parametrize("where", [{"memory": "20K"}, {"scheduler": "local", "threads": 2}])
def test_on_disk_and_on_a_cluster_the_answer_is_the_same(where):
    np.save("a.npy", tumours(60))
    for more in {"select": "pooled"}, {"select": "common", "rank": 1, "starts": 1, "refits": 0}:
        there, here = (
            parts(read_matrix("a.npy"), known=CATALOGUE[1:], loss="kl", **more, **storage)
            for storage in (where, {})
        )
        assert distance(product(here), product(there)) < 1e-3
        assert there.report["input"]["storage"] != "memory"


def test_the_estimator_may_learn_nothing():
    model = Parts(0, known=CATALOGUE, select="each", loss="kl")
    assert (
        distance(exposures(), model.fit_transform(tumours())) < 0.05 and model.n_components_ == 12
    )


@pytest.mark.parametrize(
    "words",
    [
        "",
        "-r 0",
        "-r 2 --select common",
        "--known known.csv --purest",
        "--known known.csv -r 1 --fractions given",
    ],
)
def test_a_combination_with_no_meaning_is_a_usage_error(words):
    write_tables()
    refusal("parts", "a.csv", *words.split(), code=2)


@pytest.mark.parametrize(
    ("names", "first"),
    [
        (
            [
                f"{pair}>{to}"
                for pair in ("TT", "AC")
                for to in ("CA", "GA", "GG", "CG", "GC", "AA")
            ],
            "AC>NN",
        ),
        ([f"{size}:Del:R:{count}" for size in (5, 4, 3) for count in range(6)], "3:DEL:R"),
        (
            [
                f"{kind} | {base} | 1 | {count}"
                for kind in ("INS", "DEL")
                for base in "TC"
                for count in (0, 1, 2, 3, "5+")
            ],
            "1:DEL:C",
        ),
    ],
)
def test_doublets_and_indels_fall_into_their_classes(names, first):
    assert (
        mutation_classes(names).classes[0] == first and mutation_classes([*names, "other"]) is None
    )


@pytest.mark.parametrize(("seed", "tie_breaker"), [(0, None), (2, "min_volume")])
def test_two_known_spectra_bring_two_overlapping_ones_nearer_to_the_truth(seed, tie_breaker):
    """On the first data the best fit is already the most compact, and there is no tie to break."""

    def peaks(length, centres, width):
        return np.exp(-0.5 * ((np.arange(length) - np.array(centres)[:, None]) / width) ** 2)

    random = np.random.default_rng(seed)
    spectra = peaks(90, [35, 50, 70, 20], 14) + 0.3
    runs = [peaks(50, [20, 28, 14, 35], 5).T * random.uniform(0.3, 1, 4) for _ in range(4)]
    a = np.vstack(runs) @ spectra + random.normal(0, 0.002, (200, 90))
    fit = parts(a, 2, known=spectra[:2], axis="rows", negative="keep", refits=0)
    true, learned = (x[2:] / np.linalg.norm(x[2:], axis=1)[:, None] for x in (spectra, fit.H))
    assert np.degrees(np.arccos((true @ learned.T).max(axis=1))).max() < 3
    assert fit.report["tie_breaker"] == tie_breaker


@pytest.mark.parametrize("model", [{"loss": "kl"}, {"scale": "poisson"}])
def test_a_catalogue_that_is_a_fifth_off_moves_the_fractions_little(model):
    inexact = CATALOGUE[:6] * rng(5).lognormal(0, 0.2, (6, 48))
    fit = parts(tumours(), known=inexact, axis="rows", **model)
    truth = exposures()[:, :6] / exposures().sum(axis=1, keepdims=True)
    assert np.abs(fit.fractions - truth).sum(axis=1).mean() / 2 < 0.06


@pytest.mark.parametrize("model", [{}, {"loss": "kl"}])
def test_features_that_the_catalogue_lacks_have_no_say_in_the_amounts(model):
    table = pd.DataFrame(tumours(), columns=FEATURES)
    lacking = frame().iloc[:6, :36]
    whole = parts(table, known=lacking, axis="rows", fractions="given", **model)
    cut = parts(table.iloc[:, :36], known=lacking, axis="rows", fractions="given", **model)
    np.testing.assert_allclose(whole.fractions, cut.fractions, atol=1e-5)
