"""Files as their owners save them: read rightly, warned of or refused, and never misread."""

import gzip
import json
import shlex
import shutil
import zipfile
from pathlib import Path

import anndata
import dask.array
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import tifffile
import zarr
from scipy import io, sparse
from support.command import SAMPLES, refusal, report_of
from support.matrices import counts, rng, values_in

from nlrm_cli import InputError, approximate, read_matrix, transform

A = rng().integers(1, 90, (6, 4)).astype(float)
GENES = [f"G{i}" for i in range(6)]
NAMES = ["a", "b", "c", "d"]
FRAME = pd.DataFrame(A.astype(int), pd.Index(GENES, name="gene"), NAMES)
WITH_HOLE = np.where(np.arange(24).reshape(6, 4) == 9, np.nan, A)


def assert_read(path, expected=A, rows=None, columns=None, **options):
    table = read_matrix(path, **options)
    np.testing.assert_allclose(values_in(path, **options), expected)
    assert rows is None or tuple(rows) in table.row_labels.fields
    assert columns is None or tuple(columns) in table.column_labels.fields
    assert table.warnings == ()


@pytest.mark.parametrize(
    ("inner", "real"), [(";", "\t"), (",", "\t"), ("|", ","), (",", ";"), (" ", ",")]
)
def test_a_separator_inside_the_labels_does_not_win(inner, real):
    labels = [inner.join(f"P{i}{k}" for k in range(7)) for i in range(6)]
    FRAME.set_axis(labels).to_csv("a.txt", sep=real)
    assert_read("a.txt", rows=labels, columns=NAMES)


@pytest.mark.parametrize("title", ["id", "id|name,synonym;note", None])
@pytest.mark.parametrize("label", ["sp|P{}|X", "TP53|71{}", "10{};300;x", "1,{}-diol"])
def test_spaces_win_over_a_separator_inside_the_labels(label, title):
    labels = [label.format(i) for i in range(6)]
    FRAME[::-1].set_axis(labels).to_csv("a.txt", sep=" ", header=bool(title), index_label=title)
    assert_read("a.txt", A[::-1], rows=labels)


def test_a_last_column_of_notes_may_end_in_numbers():
    for titles in {}, {"a": "total N", "b": "total P"}:
        FRAME.rename(columns=titles).assign(note="plate 3 14").to_csv("a.csv")
        assert_read("a.csv")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda frame: frame.assign(Length=np.arange(900, 906)),
        lambda frame: pd.concat(
            [frame[[]].assign(Start=range(6), End=range(9, 15)), frame], axis=1
        ),
        lambda frame: frame.assign(entrez_id=np.arange(7157, 7163)),
        lambda frame: frame.assign(mzmed=np.arange(6) + 90.5, RT=np.arange(6) / 7),
        lambda frame: frame.assign(Total=frame.sum(axis=1)),
        lambda frame: pd.concat([frame, frame.describe()]),
        lambda frame: pd.concat([frame[:3], frame.sum().to_frame("Grand total").T, frame[3:]]),
        lambda frame: pd.concat([frame, frame[:2].set_axis(["__no_feature", "__ambiguous"])]),
    ],
)
@pytest.mark.parametrize(
    ("name", "save"), [("a.csv", "to_csv"), ("a.xlsx", "to_excel"), ("a.parquet", "to_parquet")]
)
def test_totals_and_annotations_are_warned_of_and_the_advice_works(spoil, name, save):
    getattr(spoilt := spoil(FRAME), save)(name)
    table = read_matrix(name)
    assert table.shape == spoilt.shape and len(table.warnings) == 1
    option, value = shlex.split(table.warnings[0].partition("add ")[2])
    assert_read(name, **{option[2:].replace("-", "_"): value})


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_counters_and_totals_are_warned_of_in_anndata_too():
    spoilt = FRAME.assign(__no_feature=7, Total=9).astype(float)
    anndata.AnnData(spoilt).write_h5ad("a.h5ad")
    advised = [warning.split()[-1] for warning in read_matrix("a.h5ad").warnings]
    assert_read("a.h5ad", drop_columns=advised)


@pytest.mark.parametrize(("name", "save"), [("a.csv", "to_csv"), ("a.xlsx", "to_excel")])
def test_the_levels_of_a_pandas_index_are_not_fitted_in_silence(name, save):
    levels = pd.MultiIndex.from_product([["control", "treated"], [0, 24]], names=["arm", "hours"])
    getattr(FRAME.set_axis(levels, axis=1), save)(name)
    assert_read(name, drop_rows=read_matrix(name).warnings[0].split()[-1])
    getattr(FRAME.set_axis(pd.MultiIndex.from_product([list("xyz"), [1, 2]])), save)(name)
    assert_read(name, columns=NAMES)


@pytest.mark.parametrize("fields", [{}, {"name": GENES, "score": 0, "strand": "."}])
@pytest.mark.parametrize("chromosome", ["chr1", 1])
def test_the_places_in_a_bed_file_are_labels(chromosome, fields):
    places = FRAME[[]].assign(chromosome=chromosome, start=range(6), end=range(9, 15), **fields)
    places.join(FRAME).to_csv("a.bed", sep="\t", header=False, index=False)
    assert_read("a.bed")
    places.join(FRAME.assign(c="NA")).to_csv("a.bed", sep="\t", header=False, index=False)
    assert read_matrix("a.bed").shape == A.shape


@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_a_trimmed_first_row_is_not_taken_for_a_header_in_silence(delimiter):
    first, rest = FRAME.to_csv(sep=delimiter, header=False).split("\n", 1)
    Path("a.txt").write_text(f"{first.rpartition(delimiter)[0]}\n{rest}")
    assert "--no-header" in read_matrix("a.txt").warnings[0]
    values = values_in("a.txt", header=False)
    np.testing.assert_array_equal(values.ravel(), [*A[0, :3], np.nan, *A[1:].ravel()])


def test_a_footnote_is_no_row():
    FRAME.to_excel("a.xlsx", startcol=2)
    book = openpyxl.load_workbook("a.xlsx")
    book.active["C9"] = "* below the detection limit"
    book.save("a.xlsx")
    assert_read("a.xlsx")


def test_a_species_called_total_is_data():
    FRAME.rename(columns={"b": "Total Nitrate"}).to_csv("a.csv")
    assert_read("a.csv")


def test_lines_are_dropped_by_label_or_pattern_in_any_format():
    anndata.AnnData(
        sparse.csr_matrix(A), FRAME[[]], pd.DataFrame(index=["MT-1", "x", "MT-2", "y"])
    ).write_h5ad("a.h5ad")
    assert_read("a.h5ad", A[1:5, 1::2], GENES[1:5], drop_columns="MT-*", drop_rows=["G0", "G5"])
    report = report_of("inspect", "a.h5ad", "--drop-rows", "G0", "--drop-rows", "G1,G2")
    assert report["input"]["shape"] == [3, 4]


def test_genes_that_are_listed_by_id_can_be_dropped_by_symbol():
    genes = pd.DataFrame({"gene_symbols": ["MT-1", "x", "MT-2", "y"]}, NAMES)
    anndata.AnnData(A, FRAME[[]], genes).write_h5ad("a.h5ad")
    assert_read("a.h5ad", A[:, 1::2], columns=["b", "d"], drop_columns="MT-*")


def test_a_long_table_names_the_pivot_that_reads_it():
    FRAME.reset_index().melt("gene", var_name="sample", value_name="n").to_csv("a.csv", index=False)
    assert "--pivot gene,sample,n" in refusal("approximate", "a.csv", "-r", 2, code=2)
    assert_read("a.csv", rows=GENES, columns=NAMES, pivot="gene,sample,n")


@pytest.mark.parametrize("mark", ["_FillValue", "missing_value", "NoDataValue"])
def test_packed_and_absent_entries_are_unpacked(mark):
    stored = np.nan_to_num((WITH_HOLE - 1) * 2, nan=32767).astype(np.int16)
    notes = {mark: np.int16(32767), "scale_factor": 0.5, "add_offset": 1.0}
    with h5py.File("a.h5", "w") as file, io.netcdf_file("a.nc", "w") as classic:
        file.create_dataset("a", data=stored).attrs.update(notes)
        classic.createDimension("y", 6), classic.createDimension("x", 4)
        variable = classic.createVariable("a", "h", ("y", "x"))
        variable[:] = stored
        for key, value in notes.items():
            setattr(variable, key, value)
    assert_read("a.h5", WITH_HOLE)
    zarr.create_array("a.zarr", data=stored, attributes={k: float(v) for k, v in notes.items()})
    assert_read("a.nc", WITH_HOLE)
    assert_read("a.zarr", WITH_HOLE)


def test_a_default_of_zero_is_no_mark():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=np.eye(3)).attrs.update(fill_value=0, no_data=False)
    assert_read("a.h5", np.eye(3))


def test_a_mark_may_be_named_as_it_is_stored():
    with h5py.File("a.h5", "w") as file:
        stored = np.nan_to_num(WITH_HOLE * 2, nan=65535).astype(np.uint16)
        file.create_dataset("a", data=stored).attrs["scale_factor"] = 0.5
    assert_read("a.h5", WITH_HOLE, missing_marks="65535")
    assert_read("a.h5", WITH_HOLE, missing_marks="32767.5")


@pytest.mark.parametrize("names", [("day", "lat", "lon"), ("time", "eta_rho", "xi_rho")])
def test_the_file_may_say_which_axis_holds_the_bands(names):
    cube = A.T.reshape(4, 2, 3)
    wavelengths = [400.0, 500, 600, 700]
    with io.netcdf_file("classic.nc", "w") as file:
        for name, size in zip(names, cube.shape, strict=True):
            file.createDimension(name, size)
        file.createVariable("rain", "d", names)[:] = cube
    with h5py.File("scales.nc", "w") as file:
        rain = file.create_dataset("rain", data=cube)
        for axis, name, size in zip(rain.dims, names, cube.shape, strict=True):
            (scale := file.create_dataset(name, data=np.arange(size))).make_scale(name)
            axis.attach_scale(scale)
    with h5py.File("spectra.h5", "w") as file:
        file.update(radiance=cube, wavelength=wavelengths)
    with h5py.File("attribute.h5", "w") as file:
        file.create_dataset("radiance", data=cube).attrs["wavelengths"] = wavelengths
    np.savez("a.npz", cube=cube, wl=wavelengths)
    io.savemat("a.mat", {"cube": cube, "wl": wavelengths})
    zarr.create_array("a.zarr", data=cube, dimension_names=names)
    listing = "spectra.h5", "attribute.h5", "a.npz", "a.mat"
    assert all(read_matrix(path).form["wavelengths"] == wavelengths for path in listing)
    for path in "classic.nc", "scales.nc", "a.zarr", *listing:
        assert_read(path)
        assert read_matrix(path, band_axis=2).shape == (8, 3)


def test_a_stack_of_square_pictures_is_asked_about():
    np.save("a.npy", A.reshape(6, 2, 2))
    assert "--band-axis 0" in read_matrix("a.npy").warnings[0]
    assert_read("a.npy", A.T, band_axis=0)


def test_chunks_that_were_never_written_are_not_taken_for_data():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", (6, 4), "f8", chunks=(3, 4))[:3] = A[:3]
    assert "never written" in read_matrix("a.h5").warnings[0]


def test_marks_and_masks_make_holes_in_any_format():
    np.save("a.npy", marked := np.nan_to_num(WITH_HOLE, nan=-999))
    io.savemat("a.mat", {"a": marked})
    tifffile.imwrite("a.tif", marked.astype("f4"), extratags=[(42113, "s", 0, "-999")])
    for name, marks in ("a.npy", "-999"), ("a.mat", "-999"), ("a.tif", None):
        assert_read(name, WITH_HOLE, missing_marks=marks)
    masked = dask.array.ma.masked_equal(dask.array.from_array(marked, 3), -999)
    for a in masked, list(masked.compute()):
        assert approximate(a, 1, missing="fit").report["input"]["missing_entries"] == 1


@pytest.mark.parametrize("dtype", ["u1", "i1", ">i2", "u2", "u4", ">f4", "f8"])
@pytest.mark.parametrize("compression", ["lzw", "zlib", "zstd", "packbits"])
def test_compressed_tiff_has_its_values(compression, dtype):
    tifffile.imwrite("a.tif", A.astype(dtype), compression=compression)
    assert_read("a.tif")


def test_a_tiff_may_hold_an_array_whose_bands_come_last():
    cube = rng().random((6, 7, 5))
    tifffile.imwrite("bare.tif", cube)
    tifffile.imwrite("named.tif", cube, metadata={"axes": "YXC"})
    assert_read("bare.tif", cube.reshape(-1, 5), band_axis=2)
    assert_read("named.tif", cube.reshape(-1, 5))
    interleaved = {"photometric": "minisblack", "planarconfig": "contig"}
    tifffile.imwrite("interleaved.tif", cube, metadata={"axes": "YXS"}, **interleaved)
    assert_read("interleaved.tif", cube.reshape(-1, 5))


@pytest.mark.parametrize(("name", "save"), [("a.tif", tifffile.imwrite), ("a.npy", np.save)])
def test_the_band_axis_of_a_fit_does_not_turn_the_stack_that_it_wrote(name, save):
    save(name, rng().random((6, 7, 5)))
    report_of("approximate", name, "-r", 2, "--band-axis", 2, "-o", "fit")
    report_of("reconstruct", "fit", "-o", "x.tif")
    assert report_of("transform", "fit", "x.tif", "-o", "c.npy")["relative_residual"] < 1e-6


def test_the_display_settings_of_a_tiff_do_not_change_its_values():
    green = np.outer([0, 257, 0], range(256)).astype("u2")
    tifffile.imwrite("a.tif", A.astype("u1"), imagej=True, colormap=green)
    assert_read("a.tif")
    inverted = np.nan_to_num(255 - WITH_HOLE, nan=255)
    no_data = [(42113, "s", 0, "255")]
    tifffile.imwrite("a.tif", inverted.astype("u1"), photometric="miniswhite", extratags=no_data)
    assert_read("a.tif", WITH_HOLE)


def test_a_stack_that_was_cut_short_is_refused():
    tifffile.imwrite("a.tif", rng().random((6, 20, 20)), photometric="minisblack")
    whole = Path("a.tif").read_bytes()
    for length in len(whole) // 2, len(whole) - 400:
        Path("a.tif").write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"a\.tif"):
            read_matrix("a.tif")


def test_a_formula_that_was_never_calculated_is_refused():
    book = openpyxl.Workbook()
    for row in [1, 2], [3, "=A2*2"]:
        book.active.append(row)
    book.save("a.xlsx")
    with pytest.raises(InputError, match="B2"):
        read_matrix("a.xlsx")


def test_formulas_that_are_dropped_need_no_values():
    sums = FRAME.assign(Total="=SUM(B2:E2)")
    pd.concat([sums, pd.DataFrame("=SUM(B2:B7)", ["Sum"], sums.columns)]).to_excel("a.xlsx")
    assert_read("a.xlsx", drop_rows="Sum", drop_columns="Total")
    with pytest.raises(InputError, match="B8"):
        read_matrix("a.xlsx", drop_columns="Total")


def write_tenx(prefix, types):
    Path("run").mkdir()
    with gzip.open(f"run/{prefix}matrix.mtx.gz", "wb") as file:
        io.mmwrite(file, sparse.coo_array(A.astype(int)))
    features = "".join(f"{gene}\t{gene}\t{kind}\n" for gene, kind in zip(GENES, types, strict=True))
    for name, text in ("features", features), ("barcodes", "\n".join(NAMES)):
        Path(f"run/{prefix}{name}.tsv.gz").write_bytes(gzip.compress(text.encode()))


def test_a_10x_folder_may_have_a_prefix_and_antibodies_stay_apart():
    write_tenx("GSM1_liver_", ["Gene Expression"] * 4 + ["Antibody Capture"] * 2)
    assert (values_in("run") == A[:4]).all() and "Antibody" in read_matrix("run").warnings[0]
    assert_read("run", A[4:], feature_type="Antibody Capture")
    assert_read("run", A, GENES, NAMES, feature_type="all")


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_a_10x_folder_is_read_from_its_archive(kind):
    write_tenx("", ["Gene Expression"] * 6)
    assert_read(shutil.make_archive("whole", kind, base_dir="run"), A, GENES, NAMES)
    Path("run/barcodes.tsv.gz").write_text("a\n")
    with pytest.raises(InputError, match=r"short\.[a-z.]+/run/barcodes\.tsv\.gz: it has 1 lines"):
        read_matrix(shutil.make_archive("short", kind, base_dir="run"))


@pytest.mark.parametrize("kind", ["folder", "zip", "gztar"])
def test_the_folder_above_10x_folders_offers_each_and_not_its_pictures(kind):
    write_tenx("", ["Gene Expression"] * 6)
    for name in "raw", "filtered":
        shutil.copytree("run", f"outs/{name}")
    tifffile.imwrite("outs/raw/tissue.tif", A)
    path = "outs" if kind == "folder" else shutil.make_archive("two", kind, base_dir="outs")
    with pytest.raises(InputError, match=r"one of filtered \(6 x 4\), raw"):
        read_matrix(path)
    assert_read(path, A, GENES, NAMES, dataset="filtered")


def test_other_cells_of_a_10x_run_are_the_new_samples():
    write_tenx("", ["Gene Expression"] * 6)
    result = approximate(read_matrix("run"), 2)
    Path("run/barcodes.tsv.gz").write_text("w\nx\ny\nz\n")
    assert list(transform(result, read_matrix("run")).labels) == list("wxyz")


def test_no_name_in_an_archive_leads_out_of_the_temporary_folder():
    write_tenx("", ["Gene Expression"] * 6)
    with zipfile.ZipFile("a.zip", "w") as archive:
        for file in Path("run").iterdir():
            archive.writestr(f"{'../' * 20}{Path.cwd()}/{file.name}", file.read_bytes())
    assert_read("a.zip", A, GENES, NAMES)
    assert sorted(path.name for path in Path().iterdir()) == ["a.zip", "run"]


def test_a_10x_matrix_named_by_itself_is_known_to_mix_feature_types():
    write_tenx("", ["Gene Expression"] * 4 + ["Antibody Capture"] * 2)
    assert "name the folder" in read_matrix("run/matrix.mtx.gz").warnings[0]


@pytest.mark.parametrize("data", [{"X": A}, A.astype(object), [{"spectrum": row} for row in A]])
def test_a_colour_map_is_not_taken_for_the_data_in_silence(data):
    io.savemat("a.mat", {"data": data, "colours": rng().random((16 if "X" in data else 4, 3))})
    assert "array data in the file" in read_matrix("a.mat").warnings[0]


def test_a_mat_file_may_also_hold_text():
    io.savemat("a.mat", {"note": "made in May", "names": np.array(GENES, object), "a": A, "n": 4})
    assert_read("a.mat")


def test_labels_survive_in_old_anndata_and_in_loom():
    with h5py.File("a.h5ad", "w") as old, h5py.File("a.loom", "w") as loom:
        old["X"] = loom["matrix"] = A
        for frame, names in ("obs", GENES), ("var", NAMES):
            old[frame] = np.array([(name,) for name in names], [("index", "S4")])
        loom["row_attrs/gene_symbol"], loom["col_attrs/barcode"] = (
            np.array(x, "S4") for x in (GENES, NAMES)
        )
    for name in "a.h5ad", "a.loom":
        assert_read(name, A, GENES, NAMES)


def test_geo_tables():
    table = FRAME.rename_axis("ID_REF").to_csv(sep="\t")
    Path("series.txt").write_text(
        f'!Series_title\t"x"\n!Sample_title\t"1"\t"2"\n!series_matrix_table_begin\n{table}!series_matrix_table_end\n'
    )
    soft = FRAME.rename(
        columns=dict(zip(NAMES, samples := [f"GSM{k}" for k in range(4)], strict=True))
    )
    soft.insert(0, "IDENTIFIER", "x")
    text = soft.rename_axis("ID_REF").to_csv(sep="\t")
    Path("gds.soft").write_text(
        "^DATASET = GDS1\n!dataset_title = x\n#ID_REF = "
        f"id\n!dataset_table_begin\n{text}!dataset_table_end\n"
    )
    assert_read("series.txt", A, GENES, NAMES)
    assert_read("gds.soft", A, GENES, samples)


@pytest.mark.filterwarnings("ignore")
def test_zipped_csv_zarr_and_biom():
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("data/a.csv", FRAME.to_csv())
        archive.writestr("__MACOSX/data/._a.csv", b"\0\5")
    anndata.AnnData(sparse.csr_matrix(A), FRAME[[]], FRAME.T[[]]).write_zarr("a.zarr")
    sides = {
        key: [{"id": name} for name in names]
        for key, names in (("rows", GENES), ("columns", NAMES))
    }
    data = [[i, j, A[i, j]] for i, j in np.ndindex(A.shape)]
    biom = {
        "format": "Biological Observation Matrix 1.0.0",
        "matrix_type": "sparse",
        "shape": [6, 4],
        "data": data,
    }
    Path("a.biom").write_text(json.dumps(biom | sides))
    for name in "a.zip", "a.zarr", "a.biom":
        assert_read(name, A, GENES, NAMES)


def test_a_sheet_of_notes_is_passed_over():
    with pd.ExcelWriter("a.xlsx") as book:
        pd.DataFrame({"Read me": ["Counts from the liver", "Version 2"]}).to_excel(
            book, sheet_name="Notes"
        )
        FRAME.to_excel(book, sheet_name="Counts")
    assert_read("a.xlsx", A, GENES, NAMES)


def test_rows_whose_empty_last_cells_were_trimmed_have_holes():
    Path("a.csv").write_text("site,a,b,c\nx,1,2,3\ny,4,5\nz,6\nw,7,8,9\n")
    expected = [[1, 2, 3], [4, 5, np.nan], [6, np.nan, np.nan], [7, 8, 9]]
    np.testing.assert_array_equal(values_in("a.csv"), expected)


def test_one_large_compressed_chunk_is_not_unpacked_for_every_block(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=counts(2000, 50), chunks=(2000, 50), compression="gzip")
    reads = []
    read = h5py.Dataset.__getitem__
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda *given, **more: reads.append(1) or read(*given, **more)
    )
    result = approximate(read_matrix("a.h5"), 2, memory="200K", threads=1)
    assert result.report["input"]["storage"] == "disk" and 0 < len(reads) < 40


@pytest.mark.parametrize(
    "name", ["counts.csv", "air.csv", "cells.h5ad", "scene.hdr", "scene.img", "digits.npy"]
)
def test_a_clean_file_gets_no_warning(name):
    assert read_matrix(SAMPLES / name).warnings == ()


def test_text_in_a_sheet_that_could_have_thousands_is_asked_about():
    frame = FRAME.astype(object)
    frame.iloc[2, 2] = "1.027"
    frame.to_excel("a.xlsx")
    with pytest.raises(InputError, match="thousands"):
        read_matrix("a.xlsx")
    assert values_in("a.xlsx", decimal=",")[2, 2] == 1027


LONG = FRAME.reset_index().melt("gene", var_name="sample", value_name="count")


@pytest.mark.parametrize(
    ("table", "index"),
    [
        (LONG, True),
        (LONG.assign(study="S1")[["study", *LONG]], False),
        (LONG.assign(length=900)[["gene", "sample", "length", "count"]], False),
        (LONG.assign(sample=np.repeat([400.5, 403, 405.5, 408], 6)), False),
    ],
)
def test_the_advice_for_any_long_table_gives_its_matrix(table, index):
    table.to_csv("a.csv", index=index)
    assert_read(
        "a.csv", rows=GENES, pivot=read_matrix("a.csv").warnings[0].partition("--pivot ")[2]
    )


def test_a_narrow_table_of_small_counts_is_not_taken_for_a_long_one():
    for seed in range(200):
        np.savetxt(
            "a.csv",
            rng(seed).poisson(3, (12 + seed % 9, 3)),
            "%d",
            ",",
            header="a,b,c",
            comments="",
        )
        assert "long table" not in str(read_matrix("a.csv", row_labels=False).warnings)


def test_advice_never_costs_real_data():
    rows = pd.MultiIndex.from_product([["N", "S"], ["x", "y", "z"]])
    frame = FRAME.set_axis(rows)
    frame.loc[("N", "Total"), :] = frame.loc["N"].sum().to_numpy()
    frame.to_csv("a.csv")
    assert read_matrix("a.csv").warnings[0].endswith("--drop-rows Total")
    FRAME.assign(note="ok")[["a", "b", "note", "c", "d"]].to_csv("a.csv")
    assert refusal("inspect", "a.csv").endswith("--drop-columns\n")
    assert_read("a.csv", drop_columns="note")


def test_marks_hold_for_float32_and_for_later_files():
    FRAME.astype("f4").mask(np.isnan(WITH_HOLE), 999.9).to_parquet("a.parquet")
    assert_read("a.parquet", WITH_HOLE, missing_marks=[999.9])
    report_of(
        "approximate",
        "a.parquet",
        "-r",
        1,
        "--missing-marks",
        999.9,
        "--missing",
        "fit",
        "-o",
        "fit",
    )
    assert (
        report_of("reconstruct", "fit", "--fill", "a.parquet", "-o", "x.csv")["filled_entries"] == 1
    )
    lowest = np.nan_to_num(WITH_HOLE, nan=np.finfo("f4").min).astype("f4")
    tifffile.imwrite("a.tif", lowest, extratags=[(42113, "s", 0, "-3.40282e+38")])
    assert_read("a.tif", WITH_HOLE)


def test_a_map_beside_a_cube_is_not_taken_for_the_data():
    io.savemat("a.mat", {"scene": np.ones((6, 4, 9)), "truth": A})
    with pytest.raises(InputError, match="several matrices"):
        read_matrix("a.mat")
