"""spectrum, compare and faces."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import io
from support.command import SAMPLES, nlrm, refusal, report_of
from support.matrices import values_in

from nlrm_cli import load_result

COUNTS = SAMPLES / "counts.csv"
FACES = SAMPLES / "synthetic_faces"


def pixels_of(path):
    with Image.open(path) as image:
        return np.asarray(image)


def assert_pictures(folder, *names):
    assert sorted(path.stem for path in Path(folder).glob("*.png")) == sorted(names)
    assert all(pixels_of(f"{folder}/{name}.png").std() > 5 for name in names)


def test_spectrum_marks_the_drop_and_writes_its_table_and_plots():
    shutil.copy(COUNTS, "a.csv")
    lines = nlrm("spectrum", "a.csv", "-r", 12, "--cross-validate", "-o", "out").stdout.splitlines()
    assert [line.split()[0] for line in lines if "<- " in line] == ["5", "5"]
    assert max(map(len, lines)) <= 80
    assert_pictures("out", "singular_values", "residuals", "cross_validation")
    true_values = np.linalg.svd(values_in(COUNTS))[1][:5]
    assert list(pd.read_csv("out/spectrum.csv").singular_value[:5]) == pytest.approx(
        true_values, rel=1e-3
    )


def test_spectrum_of_a_result_needs_no_matrix_and_can_find_no_drop():
    shutil.copy(COUNTS, "a.csv")
    nlrm("approximate", "a.csv", "-r", 4, "-o", "out.h5")
    Path("a.csv").unlink()
    report = report_of("spectrum", "out.h5")
    assert report["singular_values"] == load_result("out.h5").s.tolist()
    assert report["suggested_rank"] is None
    assert "No clear drop" in nlrm("spectrum", "out.h5").stdout
    assert "saved result" in refusal("spectrum", "out.h5", "--transpose", code=2)


def test_compare_prints_and_writes_every_method():
    shutil.copy(COUNTS, "a.csv")
    options = "--starts", 2, "--baseline-max-iter", 20, "-o", "out"
    lines = nlrm("compare", "a.csv", "-r", "3,6", *options).stdout.splitlines()
    table = pd.read_csv("out/comparison.csv")
    assert list(table.method) == ["nlrm", "svd", "a-mu", "hals", "a-hals", "pg", "a-pg"] * 2
    assert all(any(f"{mean:.6f}" in line for line in lines) for mean in table["mean"])
    assert max(map(len, lines)) <= 80 and any("PG*" in line for line in lines)
    assert_pictures("out", "ranks", "components_rank3", "components_rank6")


def test_faces_draws_its_sheets_and_saves_each_image_under_its_name():
    results = report_of("faces", FACES, "-r", 12, "--save-images", "-o", "out")["results"]
    assert [row["method"] for row in results] == ["nlrm", "svd", "a-hals"]
    sheets = "reconstructions", "component_images", "build_up", "components"
    assert_pictures("out", *(f"{sheet}_rank12" for sheet in sheets))
    assert (pixels_of("out/reconstructions_rank12.png")[..., :3] == (255, 0, 0)).all(axis=2).any()
    originals = values_in(FACES)
    rebuilt = values_in("out/images_rank12")
    error = np.linalg.norm(originals - rebuilt) / np.linalg.norm(originals)
    assert error == pytest.approx(results[0]["mean"], rel=0.01)


@pytest.mark.parametrize("name", ["rows.npy", "columns.mat"])
def test_faces_from_a_matrix_come_out_upright(name):
    stack = np.stack([pixels_of(FACES / f"face{number}.png") for number in (1, 2, 3)])
    np.save("rows.npy", stack.reshape(3, -1))
    io.savemat("columns.mat", {"X": np.column_stack([face.ravel("F") for face in stack])})
    nlrm("faces", name, "-r", 3, "--image-shape", "32x40", "--save-images", "-o", "out")
    np.testing.assert_allclose(pixels_of("out/images_rank3/image_2.tif"), stack[1], atol=1e-4)
