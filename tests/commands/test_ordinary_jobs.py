"""What can be fitted can be written back and used on new samples, and advice leads somewhere."""

import os
import runpy
import sys
from pathlib import Path

import anndata
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse
from support.command import ROOT, SAMPLES, nlrm
from support.matrices import counts, distance, product, rng, values_in, with_holes

from nlrm_cli import approximate, load_result, parts, read_matrix, transform
from nlrm_cli.host import atomic

PROGRAMMES = rng(1).gamma(1, 1, (3, 40)) + 0.05
IDS = [f"ENSG{j:04d}" for j in range(40)]
SYMBOLS = [f"MT-{j}" if j < 3 else f"G{j}" for j in range(40)]
FITS = {
    "approximate": ["approximate", "--normalize", "--log1p"],
    "parts": ["parts", "--refits", 0, "--starts", 1],
}


def cells(seed=0, count=50):
    x = rng(seed).poisson(60 * rng(seed, 1).dirichlet([0.4] * 3, count) @ PROGRAMMES)
    obs = pd.DataFrame(
        {"type": pd.Categorical(rng().choice(["a", "b"], count))}, [f"c{i}" for i in range(count)]
    )
    var = pd.DataFrame(
        {"gene_ids": IDS, "feature_types": ["Gene Expression"] * 36 + ["Antibody Capture"] * 4},
        SYMBOLS,
    )
    return anndata.AnnData(sparse.csr_matrix(x.astype("f4")), obs, var)


def as_h5ad(data):
    data.write_h5ad("in.h5ad")
    return ["in.h5ad"]


def as_raw_alone(data):
    data.raw = data.copy()
    data.X = None
    return [*as_h5ad(data), "--dataset", "raw/X"]


def as_zarr(data):
    data.write_zarr("in.zarr")
    return ["in.zarr"]


def as_mudata(data):
    with h5py.File("in.h5mu", "w") as file:
        shared = data.obs
        data.obs = data.obs[[]]
        for name, element in (
            ("obs", shared),
            ("var", data.var),
            ("mod/rna", data),
            ("mod/other", data[:, :5].copy()),
        ):
            anndata.io.write_elem(file, name, element)
    return ["in.h5mu", "--dataset", "mod/rna/X"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(
    ("options", "rows", "columns"),
    [
        ([], slice(None), slice(None)),
        (["--drop-columns", "MT-*", "--drop-rows", "c0,c1"], slice(2, None), slice(3, None)),
        (["--feature-type", "Gene Expression"], slice(None), slice(36)),
    ],
)
@pytest.mark.parametrize("write", [as_h5ad, as_raw_alone, as_zarr, as_mudata])
def test_any_fit_of_cells_goes_back_into_its_file_and_on_to_new_cells(
    write, options, rows, columns, fit
):
    path, *dataset = write(cells())
    nlrm(*FITS[fit], path, *dataset, *options, "-r", 3, "-o", "fit.h5")
    nlrm("reconstruct", "fit.h5", "--like", path, "-o", "out.h5ad")
    back = anndata.read_h5ad("out.h5ad")
    result = load_result("fit.h5")
    assert (
        back.shape == (50, 40)
        and back.obs["type"].equals(cells().obs["type"])
        and list(back.var["gene_ids"]) == IDS
    )
    assert distance(product(result), back.layers["nlrm"][rows, columns]) < 1e-6
    assert np.isfinite(back.layers["nlrm"]).sum() == product(result).size
    nlrm("transform", "fit.h5", path, "-o", "new.npy")
    assert distance(back.obsm["X_nlrm"][rows], np.load("new.npy")) < 1e-2


def test_zeros_are_kept_beside_dropped_cells_and_genes():
    as_h5ad(cells())
    nlrm(
        "approximate",
        "in.h5ad",
        "--drop-columns",
        "MT-*",
        "--drop-rows",
        "c0,c7",
        "-r",
        3,
        "-o",
        "fit.h5",
    )
    nlrm("reconstruct", "fit.h5", "--like", "in.h5ad", "--keep-zeros", "-o", "out.h5ad")
    layer = np.delete(anndata.read_h5ad("out.h5ad").layers["nlrm"], [0, 7], axis=0)
    assert (
        distance(product(load_result("fit.h5")), layer[:, 3:]) < 0.01
        and np.isnan(layer[:, :3]).all()
    )


@pytest.mark.parametrize("fit", FITS)
def test_new_cells_may_lie_the_other_way_and_go_by_other_names(fit):
    as_h5ad(cells())
    nlrm(*FITS[fit], "in.h5ad", "-r", 3, "-o", "fit.h5")
    new = cells(1, 12)
    result = load_result("fit.h5")
    expected = transform(result, new).coordinates
    Path("run").mkdir()
    io.mmwrite("run/matrix.mtx", new.X.T)
    Path("run/features.tsv").write_text("".join(f"{i}\tx{i}\tGene Expression\n" for i in IDS))
    Path("run/barcodes.tsv").write_text("\n".join(new.obs_names) + "\n")
    new.to_df().T[::-1].to_csv("new.csv")
    for name in "run", "new.csv":
        nlrm("transform", "fit.h5", name, "-o", "new.npy")
        assert distance(expected, np.load("new.npy")) < 1e-6


@pytest.mark.parametrize("same_file", [False, True])
def test_a_long_table_takes_its_uncertainties_long_and_goes_back(same_file):
    wide = pd.DataFrame(counts(20, 6) + 1.0).add_prefix("s").add_prefix("d", axis=0)
    long = wide.stack().rename_axis(["day", "species"]).rename("value").reset_index()
    long.assign(**{"error": long["value"] ** 0.5} if same_file else {}).to_csv(
        "con.csv", index=False
    )
    long.assign(error=long["value"] ** 0.5).drop(columns="value")[::-1].to_csv(
        "unc.csv", index=False
    )
    errors = "--uncertainty", "con.csv" if same_file else "unc.csv"
    nlrm("approximate", "con.csv", "--pivot", "day,species,value", *errors, "-r", 2, "-o", "fit.h5")
    nlrm("reconstruct", "fit.h5", "--like", "con.csv", "-o", "x.csv")
    assert distance(product(approximate(wide, 2, uncertainty=wide**0.5)), values_in("x.csv")) < 1e-3
    nlrm("transform", "fit.h5", "con.csv", *errors, "-o", "c.csv")
    assert distance(values_in("x.csv"), values_in("c.csv") @ load_result("fit.h5").Vt) < 1e-2


@pytest.mark.parametrize("log1p", [False, True])
def test_normalising_allows_for_features_that_new_samples_lack(log1p):
    result = parts(cells(0, 200), 3, normalize=True, log1p=log1p, refits=0, starts=2)
    new = cells(1)
    whole, panel = (
        transform(result, given, missing="fit").coordinates for given in (new, new[:, :20].copy())
    )
    assert np.abs(panel.sum(1) / whole.sum(1) - 1).max() < 0.05


@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_array])
def test_normalising_allows_for_holes(kind):
    a = np.outer(rng().uniform(1, 9, 30), PROGRAMMES[0])
    x = product(
        approximate(
            kind(with_holes(a, 0.3)), 1, normalize_to=100, axis="rows", missing="fit", shrink=0
        )
    )
    np.testing.assert_allclose(x, np.tile(100 * a[0] / a[0].sum(), (30, 1)), rtol=1e-2)


def test_a_total_near_zero_is_not_blown_up():
    a = rng().dirichlet([0.5] * 3, 200) @ PROGRAMMES * (np.arange(200) >= 20)[:, None] + rng(
        2
    ).normal(0, 0.01, (200, 40))
    result = approximate(a, 3, normalize=True, axis="rows", negative="keep")
    assert (
        result.relative_residual < 0.02
        and "20 samples with a total near zero" in result.warnings[0]
    )


def test_counts_against_a_fit_of_logged_values_get_a_warning():
    x = cells().X.toarray()
    result = approximate(np.log1p(x), 3)
    assert "look logged" in transform(result, x).report["warnings"][0]
    assert not transform(result, np.log1p(x)).report["warnings"]


@pytest.mark.parametrize("titles", [["Score"], ["Age (years)"], ["x", "y"]])
@pytest.mark.parametrize("first", [True, False])
def test_a_lone_annotation_is_named(titles, first):
    table = pd.DataFrame(counts(12, 8)).add_prefix("m")
    more = pd.DataFrame(rng().random((12, len(titles))), columns=titles)
    pd.concat([more, table][:: 1 if first else -1], axis=1).add_prefix("s", axis=0).to_csv("a.csv")
    assert all(repr(title) in read_matrix("a.csv").warnings[0] for title in titles)


@pytest.mark.parametrize("corner", ["\t", "X\tY"])
def test_a_maps_coordinates_are_labels(corner):
    lines = [corner + "".join(f"\t{200 + 1.7 * j:.1f}" for j in range(12))]
    lines += [
        "\t".join(map(str, [i // 3, i % 3 + 0.5, *row])) for i, row in enumerate(counts(9, 12))
    ]
    Path("map.txt").write_text("\n".join(lines) + "\n")
    assert ((table := read_matrix("map.txt")).data == counts(9, 12)).all() and table.column_labels[
        0
    ] == "200.0"


@pytest.mark.parametrize("units", [",ug/m3,ug/m3,ng/m3", "units,%,mg/L,-", ",(ppb),[ppm],µg m-3"])
def test_a_row_of_units_is_skipped_and_named(units):
    Path("a.csv").write_text(f"day,OC,EC,SO4\n{units}\nd1,1,2,3\nd2,4,5,6\n", encoding="utf-8")
    table = read_matrix("a.csv")
    assert table.data.tolist() == [[1, 2, 3], [4, 5, 6]] and "line 2" in table.warnings[0]
    assert list(table.column_labels) == ["OC", "EC", "SO4"]


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array])
def test_a_dask_array_of_sparse_blocks_stays_sparse(kind):
    a = kind(cells().X)
    result = approximate(da.from_array(a, chunks=(20, 25), asarray=False), 3)
    assert (
        result.report["input"]["sparse"]
        and distance(product(approximate(a, 3)), product(result)) < 1e-4
    )


def test_an_envi_pair_that_a_kill_interrupts_is_finished_by_the_next_reader(monkeypatch):
    for rank, more in (
        (1, []),
        (3, ["--drop-columns", read_matrix(SAMPLES / "scene.hdr").column_labels[0]]),
    ):
        nlrm("approximate", SAMPLES / "scene.hdr", "-r", rank, *more, "-o", f"{rank}.h5")
    nlrm("reconstruct", "1.h5", "-o", "x.hdr")
    if not (child := os.fork()):
        replace = os.replace
        monkeypatch.setattr(
            os,
            "replace",
            lambda old, new: os._exit(0) if str(new).endswith("x.hdr") else replace(old, new),
        )
        try:
            nlrm("reconstruct", "3.h5", "-o", "x.hdr")
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0 and not Path("x.hdr").exists()
    assert distance(product(load_result("3.h5")), read_matrix("x.hdr").data.load()) < 1e-6


def test_on_windows_a_lock_is_closed_before_it_is_removed(monkeypatch):
    descriptor = os.open("lock", os.O_CREAT)
    open_at_removal = []
    monkeypatch.setattr(
        Path, "unlink", lambda path: open_at_removal.append(os.path.exists(f"/dev/fd/{descriptor}"))
    )
    monkeypatch.setattr(sys, "platform", "win32")
    atomic._release(descriptor, Path("lock"))
    assert open_at_removal == [False]


def test_on_windows_a_console_keeps_pythons_own_streams(monkeypatch):
    from nlrm_cli.commands import streams

    for module, name, value in (
        (sys, "stdout", sys.__stdout__),
        (sys, "stderr", sys.__stderr__),
        (sys, "platform", "win32"),
        (os, "isatty", lambda descriptor: True),
    ):
        monkeypatch.setattr(module, name, value)
    streams.take_over()
    assert (sys.stdout, sys.stderr) == (sys.__stdout__, sys.__stderr__)


def test_on_windows_the_compilers_path_keeps_its_backslashes():
    split = runpy.run_path(str(ROOT / "hatch_build.py"))["split_command"]
    assert split(r'"C:\Program Files\cc.exe" -I D:\x', True) == [
        r"C:\Program Files\cc.exe",
        "-I",
        r"D:\x",
    ]
