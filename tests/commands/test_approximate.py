import io
import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from support.command import SAMPLES, nlrm, report_of
from support.matrices import counts, digits, distance, values_in

from nlrm_cli import load_result

COUNTS = SAMPLES / "counts.csv"


def test_the_written_factors_bear_out_the_report():
    report = report_of("approximate", SAMPLES / "digits.npy", "-r", 20)
    u, s, vt = (np.load(f"digits-rank20/{name}.npy") for name in ("U", "s", "Vt"))
    x = (u * s) @ vt
    assert x.min() >= 0
    assert report == json.loads(Path("digits-rank20/report.json").read_text())
    assert report["relative_residual"] == pytest.approx(distance(digits(), x), rel=1e-10)
    assert report["residual"] == pytest.approx(np.linalg.norm(digits() - x), rel=1e-10)
    assert report["svd_relative_residual"] == pytest.approx(0.181976, abs=1e-6)
    assert 0.185 < report["lower_bound"] < report["relative_residual"] < 0.19514
    assert len(report["history"]) == report["iterations"]


def test_a_table_gives_labelled_tables_and_a_summary():
    done = nlrm("approximate", COUNTS, "-r", 5)
    summary = " ".join(done.stdout.split())
    assert "above the best possible" in summary and "Written to counts-rank5" in summary
    assert done.stderr == ""
    exact = {"index_col": 0, "float_precision": "round_trip"}
    u, vt = (pd.read_csv(f"counts-rank5/{name}.csv", **exact) for name in ("U", "Vt"))
    x = (u * np.loadtxt("counts-rank5/s.csv")) @ vt
    a = pd.read_csv(COUNTS, index_col=0)
    assert x.index.equals(a.index) and x.columns.equals(a.columns)
    assert x.to_numpy().min() >= 0
    assert f"{distance(a, x.to_numpy()):.6f}" in summary


def test_one_hdf5_file_holds_the_same():
    for output in "one.h5", "folder":
        nlrm("approximate", COUNTS, "-r", 3, "-o", output)
    with h5py.File("one.h5") as file:
        assert (file["Vt"][()] == load_result("folder").Vt).all()
        assert file["rows"][0] == b"gene_001"


def test_binary_input_on_a_pipe_gives_npy_on_a_pipe():
    np.save(given := io.BytesIO(), counts())
    done = nlrm("approximate", "-", "-r", 40, "-o", "-", input=given.getvalue(), text=False)
    x = np.load(io.BytesIO(done.stdout))
    assert x.min() >= 0 and distance(counts(), x) < 1e-13


def test_an_image_folder_is_named_after_its_folder():
    nlrm("approximate", f"{SAMPLES / 'synthetic_faces'}/", "-r", 4)
    assert Path("synthetic_faces-rank4/columns.txt").read_text().split()[:2] == [
        "face1.png",
        "face2.png",
    ]


def test_a_chosen_rank_names_the_folder():
    holes = SAMPLES / "counts_with_holes.csv"
    assert "chose rank 5" in nlrm("approximate", holes, "-r", "auto", "--missing", "fit").stdout
    result = load_result("counts_with_holes-rank5")
    x = (result.U * result.s) @ result.Vt
    assert result.relative_residual == pytest.approx(distance(values_in(holes), x))
    assert report_of("approximate", COUNTS, "--target-residual", 0.1)["rank"] == 5


@pytest.mark.parametrize(("limit", "value"), [("--max-iter", 2), ("--time-limit", 1e-9)])
def test_a_limit_gives_exit_three_and_a_nonnegative_result(limit, value):
    done = nlrm("approximate", SAMPLES / "digits.npy", "-r", 20, limit, value, "-q", code=3)
    result = load_result("digits-rank20")
    assert limit in done.stderr
    assert not result.converged and ((result.U * result.s) @ result.Vt).min() >= 0


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *map(str, arguments)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in log.splitlines()}


def test_heavy_packages_are_imported_only_when_needed():
    heavy = {"scipy", "h5py", "imageio", "matplotlib", "PIL", "distributed", "sklearn"}
    for arguments in ["--help"], ["approximate", "--help"]:
        assert imported_by("-m", "nlrm_cli", *arguments) & (heavy | {"numpy", "typer"}) == {"typer"}
    assert not imported_by("-m", "nlrm_cli", "approximate", COUNTS, "-r", 5) & heavy
    library = imported_by("-c", "import nlrm_cli; nlrm_cli.approximate([[1, 0], [0, 2]], 1)")
    assert library & {"numpy", "typer", "rich"} == {"numpy"}
