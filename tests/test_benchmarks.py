"""The benchmarks run without the real data, and their figures hold. No time is checked."""

import re
import runpy
import subprocess
import sys

import pytest
from support.command import ROOT


def tables(name, output, *only):
    """Every row of every table, as a dictionary by the column's title."""
    command = [sys.executable, "-m", f"benchmarks.{name}", "--quick", "--output", output, *only]
    text = subprocess.check_output(command, cwd=ROOT, encoding="utf-8")
    rows = []
    for table in re.findall(r"(?:^\|.*\n)+", text, re.M):
        titles, _, *lines = (line[2:-2].split(" | ") for line in table.splitlines())
        rows += [dict(zip(titles, line, strict=True)) for line in lines]
    return rows


def bracketed(cell):
    return float(re.search(r"\((.*)\)", cell)[1])


def test_speed_has_our_residual_between_the_svds_and_nmfs(tmp_path):
    race, *rest = tables("speed", tmp_path)
    assert bracketed(race["`randomized_svd`"]) < bracketed(race["`approximate`"])
    assert bracketed(race["`approximate`"]) < bracketed(race["`parts`"]) <= bracketed(race["NMF"])
    assert [row["cells × genes"] for row in rest if "sparse MB" in row] == [
        "100 × 300",
        "1,000 × 300",
    ]


def test_the_papers_first_rows_are_reproduced(tmp_path):
    products, _, uniform, ranks = tables("paper", tmp_path)
    for cell in products["noise 0.01"], uniform["NLRM"], uniform["HALS"]:
        assert float(re.match(r"[-\d.e]+", cell)[0]) == pytest.approx(bracketed(cell), rel=0.08)
    assert set(ranks.values()) == {"100×80", "10"}
    assert (tmp_path / "uniform_100_components_rank20.png").read_bytes().startswith(b"\x89PNG")


def test_every_storage_gives_one_residual(tmp_path):
    rows = tables("scale", tmp_path)
    for first, second in (rows[0], rows[1]), (rows[3], rows[4]), (rows[5], rows[6]):
        assert float(first["residual"]) == pytest.approx(float(second["residual"]), rel=1e-4)
    assert [row["input"].split()[-1] for row in rows[-2:]] == ["ENVI", "AnnData"]


def test_usefulness_shows_each_gain(tmp_path):
    denoised, filled, counts, outliers, planted = tables("usefulness", tmp_path)
    assert float(denoised["nlrm"]) < float(denoised["the noisy data"])
    assert float(filled["nlrm"]) < float(filled["column means"])
    assert int(counts["`approximate`"].replace(",", "")) < int(counts["KL NMF"].replace(",", ""))
    assert float(outliers["`--loss l1`"]) < 0.1 * float(outliers["SVD"])
    assert planted["`-r auto` finds"] == "3" and float(planted["least cosine"]) > 0.99


def test_intervals_hold_in_the_quick_row_of_the_grid(tmp_path):
    (row,) = tables("intervals", tmp_path)
    assert float(row["amounts inside"]) >= 0.95


def test_a_new_table_replaces_only_its_own_in_the_manual():
    with_tables = runpy.run_path(str(ROOT / "benchmarks" / "__main__.py"))["with_tables"]
    page = "Text\n\n<!-- One -->\n| old |\n| 1 |\n\n<!-- Two -->\n| kept |\n"
    expected = "Text\n\n<!-- One -->\n| new |\n\n<!-- Two -->\n| kept |\n"
    assert with_tables(page, "## One\n\n| new |\n\n## Three\n\n| x |\n") == expected
