"""Cubes come back true: every band, in its place and in its units, as GDAL reads them."""

import struct
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
import tifffile
from support.command import nlrm, refusal, report_of
from support.matrices import distance, product, rng

from nlrm_cli import load_result, parts, read_matrix, save_result, transform

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
SPECTRA = 2000 * rng(1).random((3, 8)) + 100
CUBE = (rng().dirichlet([0.3] * 3, (6, 7)) @ SPECTRA).astype("f4")
GAINS = np.arange(1, 9) / 100
WAVELENGTHS = np.arange(1700, 2100, 50)
NAMES = ["Grün & blau", *(f"近红外 {k}" for k in range(7))]
PLACE = {"crs": "EPSG:32733", "transform": rasterio.Affine(30, 0, 412_000, 0, -30, 5_300_000)}


def write_tiff(path, cube=CUBE, described=True, **options):
    with rasterio.open(
        path, "w", "GTiff", 7, 6, cube.shape[2], dtype=cube.dtype, **PLACE | options
    ) as file:
        file.write(np.moveaxis(cube, 2, 0))
        if described:
            file.scales = GAINS
            file.offsets = np.arange(8)
            file.descriptions = NAMES
            for band, wavelength in enumerate(WAVELENGTHS, start=1):
                file.update_tags(band, wavelength=wavelength, wavelength_units="nm")


def write_envi(path, cube=CUBE, more=""):
    cube.tofile(Path(path).with_suffix(".img"))
    listed = {
        "wavelength": WAVELENGTHS,
        "data gain values": GAINS,
        "data offset values": range(8),
        "band names": NAMES,
    }
    Path(path).write_text(
        "ENVI\nsamples = 7\nlines = 6\nbands = 8\ndata type = 4\ninterleave = bip\nbyte order = 0\n"
        "map info = {UTM, 1, 1, 412000, 5300000, 30, 30, 33, South, WGS-84}\nwavelength "
        "units = nm\n"
        + "".join(f"{key} = {{{', '.join(map(str, values))}}}\n" for key, values in listed.items())
        + more,
        encoding="utf-8",
    )


WRITERS = {"hdr": write_envi, "tif": write_tiff}


def reopened(path):
    """Physical values with NaN for no data, once its place is known to be right."""
    with rasterio.open(path.replace(".hdr", ".img")) as file:
        assert file.crs.to_epsg() == 32733 and file.transform.almost_equals(PLACE["transform"])
        values = np.moveaxis(file.read(masked=True).filled(np.nan), 0, 2)
        return values * file.scales + file.offsets, file.descriptions


@pytest.mark.parametrize("to", WRITERS)
@pytest.mark.parametrize("source", WRITERS)
def test_bands_keep_their_place_names_and_units_after_a_range_is_dropped(source, to):
    WRITERS[source](f"in.{source}")
    nlrm("approximate", f"in.{source}", "-r", 3, "--drop-columns", "1800-1860,2050", "-o", "fit")
    assert not nlrm("reconstruct", "fit", "-o", f"out.{to}").stderr
    values, names = reopened(f"out.{to}")
    kept = [0, 1, 4, 5, 6]
    np.testing.assert_allclose(values, (CUBE * GAINS + np.arange(8))[..., kept], rtol=1e-4)
    assert all(name.startswith(NAMES[j]) for name, j in zip(names, kept, strict=True))
    back = read_matrix(f"out.{to}")
    assert (
        back.form["wavelengths"]
        == [float(x) for x in back.column_labels]
        == list(WAVELENGTHS[kept])
    )


def test_without_rasterio_a_lost_place_is_owned_up_to(monkeypatch):
    write_envi("in.hdr")
    nlrm("approximate", "in.hdr", "-r", 3, "-o", "fit")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert '".[gis]"' in nlrm("reconstruct", "fit", "-o", "out.tif").stderr
    assert not nlrm("reconstruct", "fit", "-o", "out.hdr").stderr


@pytest.mark.parametrize("to", WRITERS)
def test_what_has_no_data_stays_out_with_no_option_and_comes_back_as_no_data(to):
    cube = CUBE.copy()
    cube[..., 2] = 1e6 * rng().normal(size=(6, 7))
    cube[..., 5] = -9999
    cube[0, :3] = -9999
    write_envi("in.hdr", cube, "bbl = {1, 1, 0, 1, 1, 1, 1, 1}\ndata ignore value = -9999\n")
    summary = " ".join(nlrm("parts", "in.hdr", "-r", 3, "--refits", 0, "-o", "fit").stdout.split())
    assert "1 bad band (the header's bbl), 1 band with no data, 3 pixels with no data" in summary
    assert load_result("fit").shape == (42, 8)
    nlrm("reconstruct", "fit", "-o", f"out.{to}")
    expected = CUBE * GAINS + np.arange(8)
    expected[..., [2, 5]] = np.nan
    expected[0, :3] = np.nan
    np.testing.assert_allclose(reopened(f"out.{to}")[0], expected, rtol=1e-3)
    new = transform(load_result("fit"), read_matrix("in.hdr"))
    assert distance(load_result("fit").W, new.coordinates) < 1e-6 and not new.report["warnings"]


def test_a_hole_inside_the_scene_is_still_refused_by_its_own_place():
    cube = CUBE.copy()
    cube[0, :3] = np.nan
    cube[1, 1, 4] = np.nan
    write_envi("in.hdr", cube)
    assert "1 missing (empty or NaN) entry, at row 9, column 5" in refusal(
        "parts", "in.hdr", "-r", 3
    )


@pytest.mark.parametrize("photometric", ["RGB", "MINISBLACK"])
def test_an_alpha_band_and_the_pixels_that_it_hides_stay_out(photometric):
    cube = np.dstack([CUBE[..., :3], np.full((6, 7), 65535)]).astype("u2")
    cube[0, 0] = 65535, 65535, 65535, 0
    write_tiff("in.tif", cube, False, photometric=photometric)
    with rasterio.open("in.tif", "r+") as file:
        file.colorinterp = [*file.colorinterp[:3], rasterio.enums.ColorInterp.alpha]
    assert "1 alpha band, 1 pixel" in " ".join(
        nlrm("approximate", "in.tif", "-r", 3, "-o", "fit").stdout.split()
    )
    assert distance(cube.reshape(-1, 4)[1:, :3], product(load_result("fit"))[1:, :3]) < 1e-6


@pytest.mark.parametrize("mark", [0, 255])
def test_a_measured_entry_never_comes_back_as_no_data(mark):
    cube = np.full((6, 7, 3), 9, "f4")
    cube[0, 0] = mark
    write_tiff("in.tif", cube, False, nodata=mark, photometric="MINISBLACK")
    fit = parts(read_matrix("in.tif"), 1, refits=0)
    save_result(replace(fit, W=np.full((42, 1), 510.0), H=np.array([[0.5, 0, 0.5]])), "fit")
    nlrm("reconstruct", "fit", "-o", "out.tif")  # in which every fitted value is one of the marks
    np.testing.assert_allclose(
        reopened("out.tif")[0].reshape(42, 3), [[np.nan] * 3] + 41 * [[255, 0, 255]], 1e-5, 1e-30
    )


def test_gains_do_not_stay_on_logged_values():
    write_tiff("in.tif")
    nlrm("approximate", "in.tif", "-r", 8, "--log1p", "-o", "fit")
    assert "gains" in nlrm("reconstruct", "fit", "-o", "out.tif").stderr
    np.testing.assert_allclose(reopened("out.tif")[0], np.log1p(CUBE), rtol=1e-5)


def test_a_folder_of_bands_keeps_its_place_and_its_no_data():
    Path("bands").mkdir()
    cube = CUBE.copy()
    cube[0, :2] = -9999
    for k in range(8):
        write_tiff(f"bands/B{k}.tif", cube[..., k, None], False, nodata=-9999)
    nlrm("approximate", "bands", "-r", 3, "-o", "fit")
    nlrm("reconstruct", "fit", "-o", "out.tif")
    np.testing.assert_allclose(reopened("out.tif")[0], np.where(cube < 0, np.nan, cube), rtol=1e-4)


def test_four_bands_are_a_cube_and_three_can_be():
    for bands in 3, 4:
        write_tiff(f"{bands}.tif", CUBE[..., :bands].astype("u2"), False, photometric="RGB")
    assert read_matrix("4.tif").shape == (42, 4) and read_matrix("3.tif").shape == (6, 7)
    assert (read_matrix("3.tif", band_axis=2).data == CUBE.reshape(42, 8)[:, :3].astype("u2")).all()


def test_a_label_that_looks_like_a_range_is_that_label_and_pages_still_count():
    Path("a.csv").write_text("id,10,10-20,15\na,1,2,3\nb,4,5,6\n")
    assert list(read_matrix("a.csv", drop_columns="10-20", header=True).column_labels) == [
        "10",
        "15",
    ]
    write_tiff("in.tif")
    assert read_matrix("in.tif", drop_columns="page 1").column_labels[0] == "1750"


@pytest.mark.parametrize("source", WRITERS)
def test_fraction_maps_open_in_place(source):
    WRITERS[source](f"in.{source}")
    nlrm("parts", f"in.{source}", "-r", 3, "--min-volume", "--purest", "--refits", 0, "-o", "fit")
    maps, names = reopened(f"fit/fraction_maps.{source}")
    fit = load_result("fit")
    lengths = fit.W * np.linalg.norm(fit.H, axis=1)
    np.testing.assert_allclose(
        maps.reshape(42, 3), lengths / lengths.sum(1, keepdims=True), atol=1e-6
    )
    assert list(names) == fit.names and fit.report["fractions"] == "length"


@pytest.mark.parametrize("model", [{}, {"loss": "kl"}, {"weights": 1 + rng().random((1500, 40))}])
def test_the_purest_samples_bring_the_spectra_nearer(model):
    truth = np.exp(-(((np.linspace(0, 1, 40) - np.array([[0.2], [0.5], [0.8]])) / 0.3) ** 2)) + 0.2
    scene = 1000 * rng(1).dirichlet([0.08] * 3, 1500) @ truth * rng(2).uniform(0.5, 1, (1500, 1))
    scene = rng(3).poisson(scene)

    def angle(purest):
        h = parts(scene, 3, axis="rows", purest=purest, refits=0, starts=1, **model).H
        cosines = truth @ h.T / np.outer(np.linalg.norm(truth, axis=1), np.linalg.norm(h, axis=1))
        return np.degrees(np.arccos(cosines.max(axis=1))).mean()

    assert angle(True) < min(angle(False), 1)


@pytest.mark.parametrize("kind", ["ome", "imagej"])
def test_a_microscopes_stack_keeps_its_axes_and_its_pixel_size(kind):
    stack = np.moveaxis(CUBE, 2, 0).reshape(4, 2, 6, 7).astype("u2")
    sizes = {"PhysicalSizeX": 0.325, "PhysicalSizeY": 0.325} if kind == "ome" else {"unit": "um"}
    tifffile.imwrite(
        "in.tif", stack, resolution=(4, 4), metadata={"axes": "TCYX"} | sizes, **{kind: True}
    )
    nlrm("approximate", "in.tif", "-r", 8, "-o", "fit")
    nlrm("reconstruct", "fit", "-o", "out.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.series[0].axes == "TCYX" and file.pages[0].resolution == (4, 4)
        assert ('PhysicalSizeX="0.325"' if kind == "ome" else "unit=um") in file.pages[
            0
        ].description
        np.testing.assert_allclose(file.asarray(), stack, rtol=1e-4)


@pytest.mark.parametrize("signal", [0, 2])
def test_hyperspys_signal_axis_gives_the_bands_and_their_labels(signal):
    with h5py.File("map.hspy", "w") as file:
        file["Experiments/map/data"] = np.moveaxis(CUBE, 2, signal)
        file["Experiments/map/original_metadata/table"] = np.ones((3, 3))
        for k in range(3):
            file.create_group(f"Experiments/map/axis-{k}").attrs.update(
                navigate=k != signal, offset=100.0, scale=2.5, units="1/cm"
            )
    table = read_matrix("map.hspy")
    assert (table.data.load() == CUBE.reshape(42, 8)).all() and table.column_labels[1] == "102.5"
    assert report_of("inspect", "map.hspy")["input"]["form"]["wavelength_units"] == "1/cm"


def test_matlab_4_and_the_data_of_an_object_are_read():
    scipy.io.savemat("old.mat", {"a": SPECTRA, "n": 3.0}, format="4")
    fields = np.array([[("map", SPECTRA)]], [("name", object), ("data", object)])
    scipy.io.savemat("object.mat", {"spectra": scipy.io.matlab.MatlabObject(fields, "dataset")})
    assert all((read_matrix(name).data == SPECTRA).all() for name in ("old.mat", "object.mat"))


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (
            b"##TITLE= a\n##JCAMP-DX= 4.24\n##XYDATA= (X++(Y..Y))\n1 2 3 4 5 6\n7 8 9 1 2 "
            b"3\n##END=\n",
            "JCAMP-DX",
        ),
        (b"WDF1" + bytes(600), "WDF"),
        (struct.pack("<4Bi2di", 4, 0x4B, 0, 128, 8, 100, 900, 2) + bytes(600), "SPC"),
    ],
)
def test_other_formats_of_spectra_are_named_with_the_way_out(content, name):
    Path("spectra.dat").write_bytes(content)
    assert name in (message := refusal("inspect", "spectra.dat")) and "export" in message
