"""inspect, reconstruct and transform."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.command import SAMPLES, nlrm, refusal, report_of
from support.matrices import as_array, distance, product, values_in

from nlrm_cli import approximate, read_matrix, save_result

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
    given, filled = values_in(HOLES), values_in("filled.csv")
    holes = np.isnan(given)
    assert (filled[~holes] == given[~holes]).all() and report["filled_entries"] == holes.sum()
    assert distance(values_in(SAMPLES / "counts.csv")[holes], filled[holes]) < 0.15


def test_transform_writes_labelled_coordinates(result):
    new = SAMPLES / "new_counts.csv"
    assert "--axis columns" in refusal("transform", "result", new)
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
