"""Results go back in the form that the data had, as read by the field's own libraries."""

from pathlib import Path

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import tifffile
from PIL import Image
from scipy import io
from spectral.io import envi
from support.command import SAMPLES, nlrm, refusal, report_of
from support.matrices import counts, distance, planted, product, values_in

from nlrm_cli import InputError, approximate, parts, read_matrix, reconstruct, save_result

CUBE = planted(7 * 9, 5, 2).reshape(7, 9, 5).astype(np.float32)
MAP = ["UTM", "1", "1", "500000", "4000000", "30", "30", "13", "North", "WGS-84"]
CELLS = SAMPLES / "cells.h5ad"


def fitted(path, rank=2, reading=None, **options):
    save_result(result := approximate(read_matrix(path, **reading or {}), rank, **options), "fit")
    return result


@pytest.mark.parametrize(
    ("interleave", "order", "transpose"), [("bsq", 0, False), ("bil", 1, False), ("bip", 1, True)]
)
def test_an_envi_cube_comes_back_with_what_its_header_said(interleave, order, transpose):
    cube = CUBE.copy()
    notes = {"wavelength": [400, 450, 500, 550, 600], "map info": MAP, "data ignore value": -9999}
    cube[2, 3] = -9999
    envi.save_image("a.hdr", cube, interleave=interleave, byteorder=order, metadata=notes)
    fitted("a.hdr", reading={"transpose": transpose}, missing="fit", memory="1K")
    nlrm("reconstruct", "fit", "-o", "x.hdr")
    back = envi.open("x.hdr")
    np.testing.assert_allclose(back.open_memmap(), cube, rtol=1e-4)
    assert (back.bands.centers, back.metadata["map info"]) == (notes["wavelength"], MAP)
    assert (back.metadata["interleave"], float(back.metadata["data ignore value"])) == (
        interleave,
        -9999,
    )
    assert "would replace" in refusal(
        "reconstruct", "fit", "--like", "a.img", "-o", "a.hdr", "--force"
    )


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("name", ["a.npy", "a.mat", "a.h5"])
def test_a_3d_array_is_pixels_by_bands_and_comes_back_in_its_shape(name, axis):
    stored = np.moveaxis(CUBE, 2, axis)
    np.save("a.npy", stored), io.savemat("a.mat", {"cube": stored})
    with h5py.File("a.h5", "w") as file:
        file["cube"] = stored
    assert distance(CUBE.reshape(-1, 5), product(fitted(name, reading={"band_axis": axis}))) < 1e-6
    if name == "a.npy":
        nlrm("reconstruct", "fit", "-o", "x.npy")
        np.testing.assert_allclose(np.load("x.npy"), stored, rtol=1e-5)


def test_a_tiff_stack_comes_back_as_a_stack_and_as_the_matrix_that_it_was():
    tifffile.imwrite("a.tif", stack := np.moveaxis(CUBE, 2, 0), photometric="minisblack")
    fitted("a.tif")
    for name in "x.tif", "x.npy":
        nlrm("reconstruct", "fit", "-o", name)
    np.testing.assert_allclose(tifffile.imread("x.tif"), stack, rtol=1e-5)
    assert np.load("x.npy").shape == (63, 5)


def test_images_come_back_under_their_names():
    x = product(fitted(SAMPLES / "synthetic_faces", 12))
    nlrm("reconstruct", "fit", "-o", "faces/")
    assert len(list(Path("faces").glob("*.png"))) == 60
    assert np.abs(np.asarray(Image.open("faces/face10.png")) - x[:, 9].reshape(40, 32)).max() <= 0.5


def test_a_table_has_no_cube_to_go_back_to():
    fitted(SAMPLES / "counts.csv")
    assert "size of a picture" in refusal("reconstruct", "fit", "-o", "x.hdr", code=2)
    assert sorted(path.name for path in Path().iterdir()) == ["fit"]


def test_workbooks_and_parquet_keep_labels_as_text():
    frame = pd.DataFrame(
        counts(4, 3) + 1, ["=1+1", "007", "SEPT2", "x"], ["1", "@b", "c"]
    ).rename_axis("gene")
    save_result(result := approximate(frame, 2), "fit")
    for name in "x.xlsx", "x.parquet", "x.tsv":
        nlrm("reconstruct", "fit", "-o", name)
        np.testing.assert_allclose(values_in(name), product(result))
    sheet = openpyxl.load_workbook("x.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["A"]] == [
        (x, "s") for x in ("gene", *frame.index)
    ]
    back = pd.read_parquet("x.parquet")
    assert (list(back.index), list(back.columns)) == (list(frame.index), list(frame.columns))


@pytest.mark.parametrize("fit", [approximate, parts])
def test_anndata_gains_a_layer_and_is_otherwise_unchanged(fit):
    cells = anndata.read_h5ad(CELLS)
    cells.uns["notes"], cells.layers["counts"], cells.obsm["X_pca"] = (
        {"by": "us"},
        cells.X,
        np.ones((600, 2)),
    )
    save_result(result := fit(cells, 3, **{"refits": 0} if fit is parts else {}), "fit")
    cells = cells[::-1, ::-1].copy()
    cells.write_h5ad("a.h5ad")
    before = Path("a.h5ad").read_bytes()
    nlrm("reconstruct", "fit", "--like", "a.h5ad", "-o", "x.h5ad")
    for back in anndata.read_h5ad("x.h5ad"), reconstruct(result, like=cells):
        np.testing.assert_allclose(back.layers["nlrm"], product(result)[::-1, ::-1], rtol=1e-6)
        np.testing.assert_allclose(
            back.obsm["X_nlrm"] @ back.varm["nlrm"].T, back.layers["nlrm"], atol=1e-5
        )
        assert (back.X != cells.X).nnz == (back.layers["counts"] != cells.X).nnz == 0
        assert back.obs[list(cells.obs)].equals(cells.obs) and "X_pca" in back.obsm
        assert (back.uns["notes"], back.uns["nlrm"]["rank"]) == ({"by": "us"}, 3)
    assert "would replace" in refusal(
        "reconstruct", "fit", "--like", "a.h5ad", "-o", "a.h5ad", "--force"
    )
    assert Path("a.h5ad").read_bytes() == before and "nlrm" not in cells.layers


def test_a_result_of_raw_is_matched_by_label_and_other_genes_are_refused():
    cells = anndata.read_h5ad(CELLS)
    cells.raw = cells
    cells[:, 100:20:-1].copy().write_h5ad("a.h5ad")
    x = product(fitted("a.h5ad", reading={"dataset": "raw/X"}))
    nlrm("reconstruct", "fit", "--like", "a.h5ad", "-o", "x.h5ad")
    np.testing.assert_allclose(
        anndata.read_h5ad("x.h5ad").layers["nlrm"], x[:, 100:20:-1], rtol=1e-6
    )
    fitted("a.h5ad")
    assert "that the result lacks" in refusal("reconstruct", "fit", "--like", CELLS, "-o", "y.h5ad")


def test_a_new_anndata_has_the_samples_as_observations():
    x = product(fitted(SAMPLES / "counts.csv", axis="columns"))
    nlrm("reconstruct", "fit", "-o", "x.h5ad")
    back = anndata.read_h5ad("x.h5ad")
    np.testing.assert_allclose(back.X, x.T, rtol=1e-6)
    assert (back.obs_names[0], back.var_names[0], back.obsm["X_nlrm"].shape) == (
        "sample_01",
        "gene_001",
        (40, 2),
    )


@pytest.mark.parametrize(("model", "stray"), [({}, 0.05), ({"scale": "columns"}, 0.06)])
def test_keep_zeros_follows_the_rule_of_alra(model, stray):
    cells = anndata.read_h5ad(CELLS)
    result = fitted(CELLS, 3, normalize_to=100, log1p=True, **model)
    logged = np.log1p(
        100 * cells.X.toarray().astype(float) / cells.X.toarray().sum(axis=1, keepdims=True)
    )
    u, s, vt = np.linalg.svd(logged, full_matrices=False)
    thresholds = -np.quantile(np.minimum(u[:, :3] * s[:3] @ vt[:3], 0), 0.001, axis=0)
    x = product(result)
    summary = nlrm("reconstruct", "fit", "--like", CELLS, "--keep-zeros", "-o", "x.h5ad").stdout
    layer = anndata.read_h5ad("x.h5ad").layers["nlrm"]
    clear = np.abs(x - thresholds) > 1e-4
    np.testing.assert_allclose(layer[clear], np.where(x > thresholds, x, logged)[clear], rtol=1e-6)
    in_type = (cells.obs["type"] == "A").to_numpy()
    assert (layer[in_type, :20] > 0).mean() > 0.99 and (layer[~in_type, :20] > 0).mean() < stray
    assert "no longer has rank 3" in " ".join(summary.split())


def test_keep_zeros_on_a_plain_table_asks_for_the_axis():
    table = SAMPLES / "counts.csv"
    fitted(table, 5)
    assert "--like" in refusal("reconstruct", "fit", "--keep-zeros", code=2)
    job = "reconstruct", "fit", "--like", table, "--keep-zeros", "-o", "x.csv"
    assert "--axis" in refusal(*job, code=2)
    kept = report_of(*job, "--axis", "columns")["kept_entries"]
    assert kept == (values_in("x.csv") == values_in(table)).sum() > 0


def test_like_gives_a_transposed_table_back_as_it_came():
    x = product(fitted(table := SAMPLES / "counts.csv", reading={"transpose": True}))
    nlrm("reconstruct", "fit", "--like", table, "-o", "x.csv")
    np.testing.assert_allclose(values_in("x.csv"), x.T)


def test_in_python_a_cube_comes_back_as_a_cube():
    np.testing.assert_allclose(reconstruct(approximate(CUBE, 2), like=CUBE), CUBE, rtol=1e-5)


@pytest.mark.parametrize("axis", ["rows", "columns"])
def test_transform_gives_residuals_and_fills(axis):
    turn = (lambda frame: frame) if axis == "rows" else pd.DataFrame.transpose
    frame = pd.DataFrame(planted(30, 12, 2)).rename(index="s{}".format, columns="f{}".format)
    save_result(approximate(turn(frame), 2), "fit")
    new = frame[:4].copy()
    new.iloc[0, 5] = np.nan
    new.iloc[3, :3] = 9
    turn(new).to_csv("new.csv")
    more = (
        "--missing",
        "fit",
        "--axis",
        axis,
        "--threads",
        1,
        "--residuals",
        "r.csv",
        "--filled",
        "f.csv",
    )
    assert "'s3'" in nlrm("transform", "fit", "new.csv", *more, "-o", "c.csv").stdout
    filled = turn(pd.read_csv("f.csv", index_col=0))
    residuals = pd.read_csv("r.csv", index_col=0)
    pd.testing.assert_frame_equal(filled, new.fillna(frame), rtol=1e-6)
    assert (
        residuals["relative_residual"][:3].max()
        < 1e-6
        < 0.1
        < residuals.loc["s3", "relative_residual"]
    )


def test_keep_zeros_refuses_values_other_than_those_fitted():
    cells = anndata.read_h5ad(CELLS)
    result = approximate(cells, 3, normalize=True, log1p=True)
    logged = anndata.AnnData(cells.X.log1p(), cells.obs, cells.var)
    for other, reason in (logged, "these are others"), (cells[:, :100].copy(), "lacks some"):
        with pytest.raises(InputError, match=reason):
            reconstruct(result, like=other, keep_zeros=True)
    whole, some = (reconstruct(result, like=x, keep_zeros=True) for x in (cells, cells[:9].copy()))
    np.testing.assert_allclose(some.layers["nlrm"], whole.layers["nlrm"][:9])


def test_a_cube_of_another_shape_is_refused():
    with pytest.raises(InputError, match="7x9"):
        reconstruct(approximate(CUBE, 2), like=CUBE.transpose(1, 0, 2))


def test_a_matlab_scene_comes_back_as_a_cube_of_its_image_shape():
    io.savemat("a.mat", {"Y": CUBE.reshape(-1, 5, order="F").T})
    nlrm("approximate", "a.mat", "-r", 2, "--image-shape", "9x7", "-o", "fit")
    nlrm("reconstruct", "fit", "-o", "x.hdr")
    np.testing.assert_allclose(envi.open("x.hdr").open_memmap(), CUBE, rtol=1e-5)


def test_filling_leaves_a_pixel_with_no_data_as_it_was():
    cube = CUBE.copy()
    cube[2, 3] = -9999
    cube[4, 4, 1] = -9999
    envi.save_image("a.hdr", cube, metadata={"data ignore value": -9999})
    fitted("a.hdr", missing="fit")
    assert "1 pixel" in nlrm("reconstruct", "fit", "--fill", "a.hdr", "-o", "x.hdr").stderr
    cube[4, 4, 1] = CUBE[4, 4, 1]
    np.testing.assert_allclose(envi.open("x.hdr").open_memmap(), cube, rtol=1e-3)
