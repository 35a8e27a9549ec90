"""inspect, reconstruct and transform."""

import io
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from support.command import SAMPLES, nlrm, refusal, report_of
from support.matrices import as_array, counts, distance, planted, product, values_in

from nlrm_cli import Labels, Table, approximate, read_matrix, save_result

HOLES = SAMPLES / "counts_with_holes.csv"


@pytest.fixture
def result():
    result = approximate(read_matrix(HOLES), 5, missing="fit")
    save_result(result, "result")
    return result


def test_inspect_counts_what_is_there_and_shows_labels_as_text():
    Path("a.csv").write_text("id;[red];:smile:\n=SUM(A1);0;-2,5\nesc\x1b[2J;;4\n007;0;1\n")
    report = report_of("inspect", "a.csv")
    assert report["entries"] == {"zero": 2, "negative": 1, "missing": 1, "infinite": 0}
    assert report["first_cells"] == [[0, -2.5], [None, 4], [0, 1]]
    assert report["input"].items() >= {"header": True, "label_columns": 1, "decimal": ","}.items()
    shown = nlrm("inspect", "a.csv").stdout
    assert all(label in shown for label in ("[red]", ":smile:", "=SUM(A1)", "esc\\x1b[2J", "007"))
    assert "\x1b" not in shown


def test_inspect_lists_several_datasets():
    np.savez("a.npz", first=np.ones((3, 4)), second=np.ones((5, 6)))
    assert report_of("inspect", "a.npz")["input"]["datasets"] == {"first": [3, 4], "second": [5, 6]}
    assert "--dataset" in nlrm("inspect", "a.npz").stdout


@pytest.mark.parametrize("name", ["x.csv", "x.npy", "x.h5"])
def test_reconstruct_writes_x_in_each_format(result, name):
    nlrm("reconstruct", "result", "-o", name)
    table = read_matrix(name)
    assert as_array(table.data).min() >= 0
    np.testing.assert_allclose(as_array(table.data), product(result), atol=1e-11)
    assert table.row_labels == (None if name == "x.npy" else result.row_labels)


def test_reconstruct_says_how_negative_a_partial_sum_goes(result):
    done = nlrm("reconstruct", "result", "--components", 3)
    x = pd.read_csv(io.StringIO(done.stdout), index_col=0).to_numpy()
    assert f"{(x < 0).sum()} entries are negative, down to {x.min():.4g}" in done.stderr


def test_reconstruct_fills_only_the_holes(result):
    report = report_of("reconstruct", "result", "--fill", HOLES, "-o", "filled.csv")
    given = values_in(HOLES)
    filled = values_in("filled.csv")
    holes = np.isnan(given)
    assert (filled[~holes] == given[~holes]).all() and report["filled_entries"] == holes.sum()
    assert distance(values_in(SAMPLES / "counts.csv")[holes], filled[holes]) < 0.15


def test_transform_writes_labelled_coordinates(result):
    new = SAMPLES / "new_counts.csv"
    assert report_of("transform", "result", new, "-o", "c.csv")["axis"] == "columns"
    report = report_of("transform", "result", new, "--axis", "columns", "-o", "c.csv")
    table = read_matrix("c.csv")
    x = result.U @ table.data.T
    assert table.row_labels[0] == "sample_41" and x.min() >= 0
    assert report["relative_residual"] == pytest.approx(distance(values_in(new), x))
    assert report["relative_residual"] < 0.15


def test_what_is_no_result_is_refused():
    nlrm("spectrum", SAMPLES / "counts.csv", "-o", "plots")
    assert "holds no factors" in refusal("reconstruct", "plots")
    assert "not a result" in refusal("reconstruct", HOLES)


@pytest.mark.parametrize("columns", [None, Labels.of([400, 520, 450])])
@pytest.mark.parametrize("rows", [None, Labels.of([7157, 672, 1956, 12], "entrez")])
def test_our_csv_with_numbers_for_labels_is_read_back_as_it_was(rows, columns):
    save_result(approximate(Table(planted(4, 3, 2), rows, columns), 2), "result")
    nlrm("reconstruct", "result", "-o", "x.csv")
    table = read_matrix("x.csv")
    assert distance(planted(4, 3, 2), table.data) < 1e-13
    assert list(table.row_labels or []) == list(rows or []) and table.column_labels == columns


def test_filling_from_a_fit_that_took_holes_for_zeros_is_warned_of():
    nlrm("approximate", HOLES, "-r", 5, "--missing", "zero", "-o", "result")
    assert "--missing fit" in nlrm("reconstruct", "result", "--fill", HOLES).stderr


def test_new_cells_are_read_from_the_layer_that_was_fitted():
    anndata.AnnData(counts(seed=1), layers={"raw": counts()}).write_h5ad("a.h5ad")
    fitted = report_of("approximate", "a.h5ad", "-r", 4, "--dataset", "layers/raw", "-o", "result")
    report = report_of("transform", "result", "a.h5ad", "-o", "c.csv")
    assert report["relative_residual"] == pytest.approx(fitted["relative_residual"], rel=1e-3)
    anndata.AnnData(counts()).write_h5ad("bare.h5ad")
    assert "fitted on layers/raw" in nlrm("transform", "result", "bare.h5ad", "-o", "c.csv").stderr


def test_new_images_are_columns_of_the_fitted_size():
    faces = SAMPLES / "synthetic_faces"
    nlrm("approximate", faces, "-r", 6, "--resize", "16x20", "-o", "result")
    for new, name in (faces, "all.npy"), (faces / "face2.png", "one.npy"):
        nlrm("transform", "result", new, "-o", name)
    np.testing.assert_allclose(np.load("one.npy"), np.load("all.npy")[1:2], atol=1e-6)
    assert nlrm("transform", "result", faces).stdout.splitlines()[2].startswith("face2.png,")
    assert "--resize 16x20" in refusal("transform", "result", faces, "--resize", "20x16")
