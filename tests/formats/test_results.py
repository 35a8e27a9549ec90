"""Results open again, whole: those written now, and those that each release wrote."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from support.command import ROOT, nlrm
from support.matrices import assert_promises, counts, distance, product

from nlrm_cli import (
    InputError,
    Labels,
    Table,
    approximate,
    load_result,
    parts,
    read_matrix,
    save_result,
    transform,
)

STORED = ROOT / "tests" / "stored" / "v1"
LAYOUTS = [("out", "npy"), ("out", "csv"), ("out.h5", None)]
AWKWARD = ["=SUM(A1)", "[red]", "007", 'a,"b"', "Größe", "twin", "twin", "esc\x1b[2J", "+1", "-x"]
AWKWARD += [
    "@a",
    "'=x",
    "'quoted",
    "",
    " padded ",
    "tab\there",
    "two\nlines",
    "cr\rlf",
    "a\\n",
    "SEPT2",
]
ONE_FIELD = Labels.of(AWKWARD, "=title")
TWO_FIELDS = Labels((tuple(AWKWARD), tuple(reversed(AWKWARD))), ("id", "name"))


@pytest.mark.parametrize(("path", "format"), LAYOUTS)
@pytest.mark.parametrize("rank", [1, 3])
@pytest.mark.parametrize(
    "labels", [(None, None), (ONE_FIELD, None), (None, ONE_FIELD), (TWO_FIELDS, TWO_FIELDS)]
)
def test_every_layout_comes_back_unchanged(path, format, rank, labels):
    result = approximate(Table(counts(20, 20), *labels), rank)
    save_result(result, path, format=format)
    loaded = load_result(path)
    assert all((getattr(loaded, f) == getattr(result, f)).all() for f in ("U", "s", "Vt"))
    assert (loaded.row_labels, loaded.column_labels) == labels
    assert result.report.items() <= loaded.report.items()


def test_no_label_is_a_formula_or_a_number_to_a_spreadsheet():
    save_result(approximate(Table(counts(20, 20), ONE_FIELD, ONE_FIELD), 2), "out", format="csv")
    with open("out/U.csv", newline="") as rows, open("out/Vt.csv", newline="") as columns:
        cells = [row[0] for row in csv.reader(rows)] + next(csv.reader(columns))
    assert not [
        cell for cell in cells if cell.startswith(tuple("=+-@")) or cell in ("007", "SEPT2")
    ]
    assert list(read_matrix("out/U.csv").row_labels)[:12] == AWKWARD[:12]


@pytest.mark.parametrize("name", ["npy", "csv", "result.h5"])
def test_a_result_of_schema_one_still_opens(name):
    shutil.copytree(STORED, "v1")
    result = load_result(f"v1/{name}")
    table = read_matrix("v1/input.csv")
    assert assert_promises(table.data, result, 3) == pytest.approx(0.076719, abs=1e-6)
    assert (result.row_labels, result.column_labels) == (table.row_labels, table.column_labels)
    assert result.row_labels.fields[0][:8] == tuple(AWKWARD[:8])


def test_every_report_key_of_schema_one_is_still_written():
    stored = load_result(shutil.copytree(STORED / "npy", "v1")).report
    save_result(approximate(read_matrix(STORED / "input.csv"), 3), "now")
    now = load_result("now").report
    assert stored.keys() <= now.keys()
    assert all(stored[key].keys() <= now[key].keys() for key in ("input", "seconds", "layout"))


@pytest.mark.parametrize("layout", ["npy", "csv"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda p: p.write_bytes(p.read_bytes()[:-22])])
def test_damage_to_any_file_is_noticed(layout, damage):
    for file in (STORED / layout).iterdir():
        copy = shutil.copytree(STORED / layout, f"without_{file.name}")
        damage(Path(copy, file.name))
        with pytest.raises(InputError, match=copy):
            load_result(copy)


def test_changed_numbers_and_a_cut_file_are_noticed():
    shutil.copytree(STORED / "npy", "changed")
    np.save("changed/U.npy", np.abs(np.load("changed/U.npy")))
    Path("cut.h5").write_bytes((STORED / "result.h5").read_bytes()[:3000])
    for name, reason in ("changed", "has been changed"), ("cut.h5", "damaged"), ("none", "no such"):
        with pytest.raises(InputError, match=reason):
            load_result(name)


def test_a_newer_schema_asks_for_a_newer_nlrm():
    shutil.copytree(STORED / "npy", "newer")
    Path("newer/report.json").write_text(json.dumps({"schema_version": 4}))
    with pytest.raises(InputError, match="upgrade nlrm"):
        load_result("newer")


@pytest.mark.parametrize("name", ["scaled", "scaled.h5", "parts", "parts.h5"])
def test_a_result_of_schema_two_still_opens_with_its_model(name):
    shutil.copytree(STORED.with_name("v2"), "v2")
    result = load_result(f"v2/{name}")
    table = read_matrix(STORED / "input.csv")
    a = table.data
    if name.startswith("scaled"):
        a = np.log1p(100 * a / a.sum(axis=0))
        assert {"row_scales", "column_scales", "zero_thresholds"} == result.model_arrays.keys()
    assert distance(a, product(result)) == pytest.approx(result.relative_residual)
    assert (result.row_labels, result.column_labels) == (table.row_labels, table.column_labels)
    assert transform(result, table).relative_residual == pytest.approx(
        result.relative_residual, 0.01
    )


@pytest.mark.parametrize(("path", "format"), LAYOUTS)
def test_parts_come_back_unchanged(path, format):
    fit = parts(Table(counts(20, 20), TWO_FIELDS, ONE_FIELD), 3, scale="rows", refits=2)
    save_result(fit, path, format=format)
    loaded = load_result(path)
    assert (loaded.W == fit.W).all() and (loaded.H == fit.H).all()
    assert (loaded.row_labels, loaded.column_labels) == (TWO_FIELDS, ONE_FIELD)
    assert fit.report.items() <= loaded.report.items()
    assert (loaded.model_arrays["row_scales"] == fit.model_arrays["row_scales"]).all()


@pytest.mark.parametrize("name", ["npy", "csv", "result.h5"])
def test_the_commands_take_a_result_of_schema_one(name):
    shutil.copytree(STORED, "v1")
    nlrm("reconstruct", f"v1/{name}", "-o", "x.npy")
    np.testing.assert_allclose(np.load("x.npy"), product(load_result(f"v1/{name}")))
    nlrm("report", f"v1/{name}", "-o", "page.html")
    assert "7.67%" in Path("page.html").read_text(encoding="utf-8")


def test_the_answers_that_the_second_release_pickled_still_open():
    stored = pickle.loads((STORED.with_name("v2") / "answers.pickle").read_bytes())
    table = stored["table"]
    fit = stored["parts"]
    assert_promises(table.data, stored["result"], 3)
    assert distance(table.data, product(fit)) == pytest.approx(fit.relative_residual)
    assert distance(stored["transformation"].coordinates, transform(fit, table).coordinates) < 1e-4
    assert (stored["transformation"].filled == table.data).all()
    assert (stored["spectrum"].singular_values == stored["result"].s).all()
    assert stored["cross_validation"].rank in stored["cross_validation"].ranks
    assert stored["comparison"].factors[2, "hals"][0].shape == (9, 2)
    in_a_folder = load_result(shutil.copytree(STORED.with_name("v2") / "parts-npy", "parts"))
    assert (in_a_folder.W == fit.W).all() and in_a_folder.row_labels == table.row_labels


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_answers_that_the_third_release_pickled_still_describe_new_samples():
    stored = pickle.loads((STORED.with_name("v3") / "answers.pickle").read_bytes())
    a = stored["a"]
    batch = stored["batch"]
    for name, given in [("selected", {}), ("batches", {"batch": batch})]:
        assert distance(stored[name].W, transform(stored[name], a, **given).coordinates) < 1e-4
    assert stored["batches"].fractions.shape == (len(a), 2)
    assert distance(stored["estimator"].result_.W, stored["estimator"].transform(a)) < 1e-4
    assert stored["transformation"].coordinates.shape == stored["selected"].W.shape


@pytest.mark.parametrize(("name", "ending"), [("envi", "hdr"), ("geotiff", "tif")])
def test_a_cube_of_schema_two_still_goes_back_to_its_file(name, ending):
    shutil.copytree(STORED.with_name("v2"), "v2")
    nlrm("reconstruct", f"v2/{name}.h5", "-o", f"x.{ending}")
    ours, theirs = (read_matrix(f"{stem}.{ending}") for stem in ("x", "v2/scene"))
    values = (t.data if isinstance(t.data, np.ndarray) else t.data.load() for t in (ours, theirs))
    np.testing.assert_allclose(*values, rtol=1e-4)
    assert (
        ours.form["gains"] == list(range(1, 9)) and ours.form["no_data"] == theirs.form["no_data"]
    )
    with rasterio.open("x.img" if name == "envi" else "x.tif") as file:
        assert (file.crs.to_epsg(), file.transform.c) == (32633, 500_000)


@pytest.mark.parametrize("name", ["selected", "batches.h5", "overdispersed.h5"])
def test_a_result_of_schema_three_still_opens_and_describes_its_own_samples(name):
    shutil.copytree(STORED.with_name("v3"), "v3")
    result = load_result(f"v3/{name}")
    table = read_matrix(STORED / "input.csv")
    assert result.report["schema_version"] == 3
    assert distance(table.data, product(result)) == pytest.approx(result.relative_residual)
    batch = {"batch": list("aaaabbbbb")} if name == "batches.h5" else {}
    again = transform(result, table, intervals=name == "selected", **batch)
    assert again.relative_residual == pytest.approx(result.relative_residual, 0.01)
