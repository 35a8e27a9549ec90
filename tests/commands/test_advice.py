"""Whoever follows the advice of a refusal gets further."""

import re
import shlex
import zipfile
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import sparse
from support.command import nlrm, refusal
from support.matrices import counts, with_holes

from nlrm_cli import approximate, parts, read_matrix, save_result

FRAME = pd.DataFrame(counts(20, 12)).add_prefix("f").add_prefix("s", axis=0)
QUICK = "--refits 0 --starts 1 -o out.h5"


def _images(sizes):
    Path("photos").mkdir()
    for k, size in enumerate(sizes):
        Image.new("L", size, 10 + k).save(f"photos/{k}.png")


def _two_matrices():
    with h5py.File("two.h5", "w") as file:
        file["a"] = FRAME.to_numpy()
        file["b"] = FRAME.to_numpy() + 1


def _linked():
    _two_matrices()
    with h5py.File("link.h5", "w") as file:
        file["a"] = h5py.ExternalLink("two.h5", "a")


def _cells():
    obs = pd.DataFrame({"donor": pd.Categorical(list("ab") * 10)}, FRAME.index)
    var = pd.DataFrame({"feature_types": ["Peaks"] * 12}, FRAME.columns)
    anndata.AnnData(FRAME.to_numpy(), obs, var).write_h5ad("cells.h5ad")


def _text(name, text):
    return {name: lambda: Path(name).write_bytes(text.encode("cp1252"))}


def _two_tables():
    with zipfile.ZipFile("two.zip", "w") as archive:
        for name in "a.csv", "b.csv":
            archive.writestr(name, FRAME.to_csv())


def _photos_fit():
    _images([(4, 4), (4, 4)])
    save_result(approximate(read_matrix("photos"), 1), "photos.h5")


def _larger_photos():
    Path("larger").mkdir()
    Image.new("L", (8, 8), 9).save("larger/0.png")


def _folder_of_notes():
    Path("notes").mkdir()
    Path("notes/mine.txt").write_text("notes")


# Each is made only for the cases that name it.
FILES = {
    "a.csv": lambda: FRAME.to_csv("a.csv"),
    "turned.csv": lambda: FRAME.T.to_csv("turned.csv"),
    "fewer.csv": lambda: FRAME.iloc[:, 2:].to_csv("fewer.csv"),
    "unc.csv": lambda: (FRAME + 1).to_csv("unc.csv"),
    "negative.csv": lambda: (FRAME - 1).to_csv("negative.csv"),
    "library.csv": lambda: (FRAME[:3] - 0.5).to_csv("library.csv"),
    "holes.npy": lambda: np.save("holes.npy", with_holes(counts(), 0.1)),
    "marks.csv": lambda: Path("marks.csv").write_text("id,a,b\nx,1,2\ny,n.d.,4\nz,5,6\n"),
    "years.csv": lambda: np.savetxt("years.csv", [range(2001, 2013), *counts(9, 12)], "%d", ","),
    "index.csv": lambda: FRAME.reset_index(drop=True).rename_axis("k").to_csv("index.csv"),
    "photos": lambda: _images([(4, 4), (5, 5)]),
    "two.h5": _two_matrices,
    "link.h5": _linked,
    "cells.h5ad": _cells,
    "mine.txt": lambda: Path("mine.txt").write_text("notes"),
    "taken.csv": lambda: Path("taken.csv").write_text("notes"),
    "plain.h5": lambda: save_result(approximate(FRAME, 2), "plain.h5"),
    "normalised.h5": lambda: save_result(
        approximate(FRAME, 2, normalize=True, axis="rows"), "normalised.h5"
    ),
    "weighted.h5": lambda: save_result(approximate(FRAME, 2, uncertainty=FRAME + 1), "weighted.h5"),
    "parts.h5": lambda: save_result(parts(FRAME, 2, refits=0, starts=1), "parts.h5"),
    "limits.h5": lambda: save_result(parts(FRAME, 2, refits=0, intervals=True), "limits.h5"),
    "stored": lambda: save_result(approximate(FRAME, 2), "stored"),
    "photos.h5": _photos_fit,
    "larger": _larger_photos,
    "notes": _folder_of_notes,
    "a.xlsx": lambda: FRAME.to_excel("a.xlsx"),
    "commas.xlsx": lambda: FRAME.assign(f0="1.234").to_excel("commas.xlsx"),
    "lists.parquet": lambda: FRAME.assign(tags=[[1, 2]] * 20).to_parquet("lists.parquet"),
    "notes.parquet": lambda: FRAME.assign(note="text", last=1).to_parquet("notes.parquet"),
    "wide.npy": lambda: np.save("wide.npy", np.ones((2, 500_001), "u1")),
    "wide.h5": lambda: save_result(approximate(np.ones((2, 16_385)), 1), "wide.h5"),
    "sparse.npz": lambda: sparse.save_npz("sparse.npz", sparse.csr_array(FRAME.to_numpy())),
    "two.zip": _two_tables,
    "spectra.csv": lambda: FRAME.set_axis(range(400, 520, 10), axis=1).to_csv("spectra.csv"),
    "short.csv": lambda: FRAME[:2].set_axis(range(398, 458, 5), axis=1).to_csv("short.csv"),
    "one.npy": lambda: np.save("one.npy", np.diag([1.0, 0])),
    **_text("long.csv", "gene,well,sample,n\ng,a,x,1\ng,b,x,2\nh,a,y,3\nh,b,y,4\n"),
    **_text("commas.csv", "id;a;b\nx;1,234;2\ny;3;4\n"),
    **_text("latin.csv", "id,a,b\nGröße,1,2\ny,3,4\n"),
    **_text("colons.txt", "x:1:2\ny:3:4\n"),
    **_text("mine", "notes"),
    **_text("line.csv", "1,2,3\n"),
}
# In each command, [old|new] is what the refused run has and what the advice puts in its place.
CASES = """
approximate a.csv [|--rank 2]
approximate a.csv --rank [13|12]
approximate a.csv -r 2 --normalize [|--axis rows]
approximate a.csv -r 2 --scale overdispersed [|--axis columns]
approximate negative.csv -r 2 [|--negative clip]
approximate negative.csv -r 2 [|--negative keep]
approximate negative.csv -r 2 [|--missing-marks -1 --missing fit]
approximate negative.csv -r 2 --loss kl --negative [keep|clip]
approximate negative.csv -r 2 --log1p --negative [keep|clip]
approximate negative.csv -r 2 --scale poisson --negative [keep|clip]
approximate holes.npy -r 2 [|--missing fit]
approximate holes.npy -r 2 [|--missing zero]
approximate a.csv -r 2 --loss kl [--uncertainty|--weights] unc.csv
approximate a.csv -r 2 --log1p [--uncertainty|--weights] unc.csv
approximate a.csv -r 2 --weights unc.csv [--scale rows|]
approximate a.csv -r 2 --loss kl [--scale rows|]
approximate a.csv -r 2 --weights unc.csv [--uncertainty unc.csv|]
approximate two.h5 -r 2 --dataset a --weights two.h5 [|--weights-dataset b]
approximate two.h5 -r 2 --dataset a --weights-dataset b [|--weights two.h5]
approximate a.csv -r 2 --pixel-order rows [|--image-shape 4x5]
approximate a.csv -r 2 --html --output [x.h5|x]
approximate a.csv -r 2 --json --output [-|x]
approximate a.csv -r 2 --output [x.csv|x.h5]
approximate a.csv -r 2 --output [mine.txt|x]
approximate a.csv -r 2 --output [.|x]
compare a.csv -r 2 --loss kl --starts 1 [--methods pg|]
faces a.csv -r 2 [|--image-shape 4x5]
inspect marks.csv [|--missing-marks n.d.]
inspect years.csv [|--header]
inspect years.csv [|--no-header]
inspect index.csv [|--row-labels]
inspect index.csv [|--no-row-labels]
inspect photos [|--resize 4x4]
inspect link.h5 [|--follow-links]
inspect holes.npy [--delimiter tab|]
inspect a.csv --drop-columns [g1|f1]
inspect cells.h5ad --feature-type [Genes|Peaks]
inspect two.h5 --dataset [c|b]
spectrum two.h5 [|--dataset a]
parts a.csv QUICK [|--rank 2]
parts a.csv QUICK -r 2 --min-volume [|--axis rows]
parts a.csv QUICK -r 2 --purest [|--axis rows]
parts a.csv QUICK -r 2 --variable-features 8 [|--axis rows]
parts a.csv QUICK -r 2 --select [common|each]
parts a.csv QUICK -r 2 --fractions [given|length]
parts a.csv QUICK --known library.csv [|--negative clip]
parts a.csv QUICK --known parts.h5 --purest [|--rank 1]
parts a.csv unc.csv QUICK -r 2 [|--axis rows]
parts cells.h5ad QUICK -r 2 --batch [sample|donor]
transform parts.h5 turned.csv --axis [rows|columns]
transform parts.h5 a.csv --axis [columns|rows]
transform normalised.h5 turned.csv --axis [rows|columns]
transform normalised.h5 a.csv --axis [columns|rows]
transform parts.h5 fewer.csv [|--missing fit]
transform plain.h5 fewer.csv [|--missing zero]
transform weighted.h5 a.csv [|--uncertainty unc.csv]
transform parts.h5 cells.h5ad [--batch donor|]
reconstruct plain.h5 --keep-zeros --axis rows [|--like a.csv]
reconstruct plain.h5 --keep-zeros --like a.csv [|--axis rows]
reconstruct plain.h5 --like a.csv --fill a.csv [--keep-zeros|]
reconstruct plain.h5 --no-layer --output [x.csv|x.h5ad]
reconstruct plain.h5 --output [x.hdr|x.csv]
reconstruct plain.h5 -o taken.csv [|--force]
reconstruct plain.h5 --header [|--like a.csv]
reconstruct plain.h5 --components [3|2]
reconstruct plain.h5 --keep-zeros --axis rows -o x.csv --like [unc.csv|a.csv]
reconstruct plain.h5 --fill fewer.csv --like [a.csv|fewer.csv]
reconstruct plain.h5 --output [x.mat|x.csv]
reconstruct plain.h5 --output x.csv --format [npy|csv]
reconstruct plain.h5 --output x.abc [|--format csv]
reconstruct plain.h5 --format h5 [|--output x.h5]
reconstruct wide.h5 --output [x.xlsx|x.csv]
report plain.h5 --json --output [-|x.html]
spectrum a.csv [--output -|--json]
approximate a.csv -r 2 --memory [lots|500M]
approximate a.csv -r 2 --format npy --output [x.txt|x]
approximate a.csv -r 2 --format h5 --output [x/|x.h5]
approximate a.csv -r 2 --output notes [|--force]
approximate a.csv -r 2 --image-shape [3x3|4x5]
approximate photos -r 1 --resize 4x4 [--image-shape 2x8|]
approximate one.npy --rank [auto|1]
spectrum a.csv --output stored [|--force]
inspect a.xlsx --skip-lines [99|0]
inspect a.csv --skip-lines [99|0]
inspect commas.xlsx [|--decimal ,]
inspect commas.csv [|--decimal .]
inspect latin.csv --encoding [utf-8|cp1252]
inspect colons.txt [|--delimiter :]
inspect line.csv [--header|--no-header]
inspect lists.parquet [|--drop-columns tags]
inspect notes.parquet [|--drop-columns note]
inspect long.csv --pivot [gene,cell,n|gene,well,n]
inspect long.csv --pivot [gene,n,well|gene,well,n]
inspect long.csv --pivot [gene,sample,n|gene,well,n]
parts a.csv QUICK --intervals --rank [12|2]
parts wide.npy QUICK -r 1 [--intervals|]
parts a.csv unc.csv QUICK -r 2 --axis rows [--purest|]
transform plain.h5 a.csv [--intervals i.csv|]
transform limits.h5 a.csv --intervals [i.npy|i.csv]
transform limits.h5 a.csv -o x.csv --json --intervals [-|i.csv]
transform parts.h5 a.csv -o x.csv --residuals [x.csv|r.csv]
inspect a.csv --delimiter [comma-separated|,]
inspect a.csv --label-columns 1 [--no-row-labels|]
inspect a.csv --encoding [klingon|utf-8]
inspect a.csv --drop-rows [*|s1]
inspect holes.npy [--band-axis 5|]
inspect holes.npy --missing-marks [n.d.|-1]
inspect sparse.npz [--missing-marks 0|]
inspect long.csv --pivot [gene,n|gene,well,n]
inspect two.zip [|--dataset b.csv]
approximate a.csv --rank [two|auto]
approximate a.csv -r 2 --loss kl --method [alternating|tangent]
approximate a.csv -r 2 --method alternating --memory [1K|1G]
approximate negative.csv --negative keep --target-residual [0.001|0.9]
approximate a.csv -r 2 --output [mine|x]
spectrum a.csv --output [x.csv|x]
transform [parts.h5 a.csv --intervals i.csv|limits.h5 a.csv --intervals i.csv]
compare a.csv --starts 1 --methods hals --rank [two|2]
parts spectra.csv QUICK --axis rows --known short.csv [|--drop-columns 460-510]
transform photos.h5 larger [|--resize 4x4]
"""


@pytest.mark.parametrize("case", CASES.strip().splitlines())
def test_the_advice_works(case):
    before, old, new, after = re.fullmatch(
        r"(.*)\[(.*)\|(.*)\](.*)", case.replace("QUICK", QUICK)
    ).groups()
    refused, advised = (shlex.split(before + words + after) for words in (old, new))
    for name in FILES.keys() & {*refused, *advised}:
        FILES[name]()
    message = refusal(*refused, code=None)
    option = next((word for word in (*new.split(), *old.split()) if word.startswith("--")), None)
    assert (option or before.split()[-1]) in message
    assert (
        new.split()[-1:] not in (["rows"], ["columns"], ["clip"], ["fit"])
        or new.split()[-1] in message
        or "marks" in new
    )
    nlrm(*advised, text=False)
