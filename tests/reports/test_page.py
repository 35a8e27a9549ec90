"""Each HTML report, in a real browser."""

import json
import os
import shutil
from functools import reduce
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from scipy import sparse
from support.command import SAMPLES, nlrm
from support.matrices import counts

from nlrm_cli import load_result

ATTACK = "<script>alert(1)</script>"
FILE_NAME = "<img src=x onerror=alert(2)>"
RUNS = {
    "approximate": ("-r", "auto", 7),
    "parts": ("-r", 12, "--starts", 1, "--axis", "columns", "--refits", 2, 2),
    "spectrum": ("-r", 10, "--cross-validate", 3),
    "compare": ("-r", "3,5", "--starts", 2, "--baseline-max-iter", 20, 3),
    "faces": ("-r", 4, "--image-shape", "6x10", 4),
}


@pytest.fixture(scope="module")
def browser():
    names = os.environ.get("NLRM_BROWSER"), "chromium", "chromium-browser", "google-chrome"
    path = next(filter(None, map(shutil.which, filter(None, names))), None)
    if not path:
        stop = pytest.fail if os.environ.get("NLRM_BROWSER") else pytest.skip
        stop("no Chromium on PATH; install it, or name a browser in NLRM_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


def checked_page(browser, pictures, least_figures=0):
    """Of the folder `out`, at a phone's width."""
    report = json.loads(Path("out/report.json").read_text())
    address = Path("out/report.html").resolve().as_uri()

    page = browser.new_page(viewport={"width": 360, "height": 700})
    events = []
    for event in "console", "pageerror", "dialog":
        page.on(event, lambda happened: events.append(happened))
    page.on(
        "request", lambda request: request.url.startswith("data:") or events.append(request.url)
    )
    page.goto(address)

    assert events == [address]
    widths = page.locator("figure img").evaluate_all("all => all.map(image => image.naturalWidth)")
    assert len(widths) == pictures and min(widths) > 500
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    cells = page.locator("[data-key]").evaluate_all(
        "all => all.map(c => [c.dataset.key, c.innerText])"
    )
    assert len(cells) >= least_figures
    for key, shown in cells:
        steps = [int(step) if step.isdigit() else step for step in key.split(".")]
        value = reduce(lambda node, step: node[step], steps, report)
        assert float(shown) == pytest.approx(
            value, rel=1e-5 if abs(value) > 1e-3 else 6e-3, abs=5e-7
        )
    assert page.locator("script").count() == 0
    heights = page.locator("tr").evaluate_all("all => all.map(row => row.offsetHeight)")
    assert max(heights) < 200  # no column is squeezed to a few letters
    return page


@pytest.mark.parametrize("command", RUNS)
def test_the_page_is_drawn_true_safe_and_offline(command, browser):
    *options, pictures = RUNS[command]
    frame = pd.DataFrame(counts() * 5).rename(
        index=(ATTACK + "{}").format, columns="$c^{{{}$".format
    )
    frame.to_csv(FILE_NAME)
    nlrm(command, FILE_NAME, *options, "--html", "-o", "out")
    page = checked_page(browser, pictures, 12)
    text = page.inner_text("body")
    assert FILE_NAME in text and f"nlrm {command}" in page.inner_text("pre")
    assert command not in ("approximate", "parts") or ATTACK in text
    page.close()


def signatures():
    catalogue = pd.read_csv(SAMPLES / "catalogue.tsv", sep="\t", index_col=0)
    catalogue.rename(columns={"Sig1": ATTACK, "Sig2": "$x^{$"}).to_csv("known.csv")
    return SAMPLES / "tumours.tsv", "--loss", "kl", "--select", "pooled", "--intervals"


def air():
    pd.read_csv(SAMPLES / "sea_salt.csv").assign(source=ATTACK).to_csv("known.csv", index=False)
    weighted = "--uncertainty", SAMPLES / "air_uncertainty.csv"
    return SAMPLES / "air.csv", *weighted, "-r", 3, "--intervals"


def cube():
    library = pd.read_csv(SAMPLES / "library.csv", index_col=0)
    library.rename(columns={"sand": ATTACK}).to_csv("known.csv")
    return SAMPLES / "scene.hdr", "--scale", "poisson", "--select", "common"


def cells():
    data = anndata.read_h5ad(SAMPLES / "donors.h5ad")
    data.obs[FILE_NAME] = data.obs.pop("donor").cat.rename_categories([ATTACK, "$x^{$"])
    data.write_h5ad("cells.h5ad")
    return "cells.h5ad", "-r", 3, "--scale", "overdispersed", "--batch", FILE_NAME


@pytest.mark.parametrize(("job", "pictures"), [(signatures, 3), (air, 3), (cube, 2), (cells, 4)])
def test_the_page_of_each_job_shows_the_names_of_parts_and_batches_as_text(job, pictures, browser):
    given = job()
    known = ("--known", "known.csv") * Path("known.csv").exists()
    nlrm("parts", *given, *known, "--refits", 2, "--html", "-o", "out")
    page = checked_page(browser, pictures)
    text = page.inner_text("body")
    w = (fit := load_result("out")).W
    h = fit.H
    shares = w.sum(axis=0) * h.sum(axis=1) / (w @ h).sum()
    assert ATTACK in text and f"{100 * shares[0]:.3g}%" in text
    page.close()


def test_the_worst_row_and_column_are_the_ones_that_were_spoiled():
    frame = pd.read_csv(SAMPLES / "counts.csv", index_col=0).T
    frame.loc["sample_07", "gene_033"] += 400
    frame.to_csv("a.csv")
    nlrm("approximate", "a.csv", "-r", 5, "--html", "-o", "out")
    report = json.loads(Path("out/report.json").read_text())
    assert [report[key][0]["label"] for key in ("worst_rows", "worst_columns")] == [
        "sample_07",
        "gene_033",
    ]


def test_the_page_stays_small_for_a_huge_matrix():
    a = sparse.csr_array(counts(300, 200))
    a.resize((400_000, 300_000))
    sparse.save_npz("a.npz", a)
    nlrm("approximate", "a.npz", "-r", 3, "--html", "-o", "out")
    assert Path("out/report.html").stat().st_size < 500_000


@pytest.mark.parametrize(
    ("source", "pictures"),
    [
        ("scene.hdr", ["maps.png", "profiles.png"]),
        ("cells.h5ad", ["contributions.png", "fractions_by_1.png", "profiles.png"]),
        ("synthetic_faces", ["profiles.png"]),
    ],
)
def test_a_saved_result_is_drawn_as_its_own_run_drew_it(source, pictures, browser):
    nlrm("parts", SAMPLES / source, "-r", 3, "--refits", 0, "-o", "out")
    nlrm("report", "out")
    for folder in "out", "out-report":
        assert sorted(path.name for path in Path(folder).glob("*.png")) == pictures
    assert all(Path("out", x).read_bytes() == Path("out-report", x).read_bytes() for x in pictures)
    page = browser.new_page()
    page.goto(Path("out-report/report.html").resolve().as_uri())
    widths = page.locator("figure img").evaluate_all("all => all.map(image => image.naturalWidth)")
    assert len(widths) == len(pictures) and min(widths) > 1000
    assert page.inner_text("h1").startswith("3 nonnegative parts fit")
    page.close()


@pytest.mark.parametrize(("order", "turn"), [("rows", np.asarray), ("columns", np.transpose)])
def test_a_map_shows_the_scene_upright(order, turn):
    scene = np.zeros((20, 20))
    scene[:5, 10:] = 1  # bright at the top right, and wider than it is tall
    np.save("a.npy", np.outer(turn(scene).ravel(), [1, 2, 3]))
    nlrm("parts", "a.npy", "-r", 1, "--image-shape", "20x20", "--pixel-order", order, "-o", "out")
    pixels = np.asarray(Image.open("out/maps.png").convert("RGB")).astype(int)
    bright, dark = ((pixels == colour).all(axis=2) for colour in ((253, 231, 36), (68, 1, 84)))
    drawn = np.flatnonzero(dark.sum(axis=0) > 50)  # and not the colour bar
    rows, columns = np.nonzero(bright[:, : drawn.max() + 1])
    assert rows.max() < len(pixels) / 2 and columns.min() >= drawn.mean() - 2
    assert np.ptp(columns) == pytest.approx(2 * np.ptp(rows), rel=0.05)


def test_substitutions_are_drawn_by_class_whatever_their_order_in_the_file():
    changes = "C>A", "C>G", "C>T", "T>A", "T>C", "T>G"
    types = [f"{left}[{x}]{right}" for left in "ACGT" for x in changes for right in "ACGT"]
    signature = [1.0 * ("C>T" in name) for name in types]
    pd.DataFrame(np.outer(signature, [1, 2, 3]), types, list("abc")).to_csv("a.csv")
    nlrm("parts", "a.csv", "-r", 1, "--axis", "columns", "--refits", 0, "-o", "out")
    pixels = np.asarray(Image.open("out/profiles.png").convert("RGB"))
    red = np.nonzero((pixels == (0xE3, 0x29, 0x26)).all(axis=2))[1] / pixels.shape[1]
    assert 0.33 < red.min() < red.max() < 0.57  # the third sixth of the axis
