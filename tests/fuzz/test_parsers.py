"""A damaged file ends in an answer or in one line, within caps on time and memory.

For a long run, set NLRM_FUZZ to a range of case numbers, such as 1000:50000. The folder of each
case that fails is kept.
"""

import os
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from support.command import ROOT, nlrm, report_of
from support.fuzzing import Target, fuzz
from support.matrices import assert_promises, counts, with_holes

from nlrm_cli import Labels, OutputError, Table, approximate, save_result

STORED = ROOT / "tests" / "stored"
TEXTS = {
    "plain.csv": "1,2,3\n4,5,6\n7,8,9\n",
    "labelled.csv": 'gene,a,"b, c",d\nTP53,1,2.5,3\n"M""YC",4,,6\nEGFR,7,8,9e0\nTotal,12,10.5,18\n',
    "european.csv": "sep=;\r\nProbe;ä;b\r\nx;1,5;1.002,5\r\ny;3;4,25\r\nz;0;1\r\n",
    "titled.tsv": "# a note\nTitle\n\nid\tname\ts1\ts2\n1\tx\t3\t4\n2\ty\t5\tNA\n3\tz\t7\t8\n",
    "from_r.txt": '"s1" "s2"\n"x" 1 2\n"y" 3 4\n"z" 5 6\n',
    "long.csv": "row,column,value\nx,a,1\nx,b,2\ny,a,3\ny,b,4\nz,a,5\nz,b,6\n",
    "table.gct": "#1.2\n2\t3\nName\tDescription\ta\tb\tc\nx\tfirst\t1\t2\t3\ny\tsecond\t4\t5\t6\n",
    "spectra.csv": "nm,400,410,420,430\nsoil,0.1,0.2,0.3,0.2\nleaf,0.3,0.1,0.5,0.9\n",
}
MATRIX_MARKET = {
    "real.mtx": "coordinate real general\n% a note\n3 4 4\n1 1 1.5\n2 3 2\n3 4 1e2\n3 1 7\n",
    "mirrored.mtx": "coordinate integer symmetric\n3 3 3\n1 1 4\n3 1 2\n3 2 5\n",
    "pattern.mtx": "coordinate pattern general\n2 3 3\n1 1\n2 2\n2 3\n",
    "dense.mtx": "array real general\n2 3\n1\n2\n3\n4\n5\n6\n",
    "skew.mtx": "array real skew-symmetric\n3 3\n1\n2\n3\n",
}
ENVI_LIBRARY = (
    "ENVI\nsamples = 3\nlines = 2\nbands = 1\nheader offset = 0\ndata type = 4\nbyte order = 0\n"
    "file type = ENVI Spectral Library\nspectra names = {soil, leaf}\nwavelength = {1, 2, 3}\n"
)


def copy_stored(*names):
    for stored in (STORED / name for name in names):
        (shutil.copytree if stored.is_dir() else shutil.copy)(stored, stored.name)


def reading(name):
    return [f"inspect {name}", f"approximate {name} -r 1 --missing fit --max-iter 20 -o fit.h5"]


def text_tables():
    for name, text in TEXTS.items():
        Path(name).write_text(text, "utf-8", newline="")
    pivoted = Target(["long.csv"], ["inspect long.csv --pivot row,column,value"])
    return [pivoted, *(Target([name], reading(name)) for name in TEXTS)]


def matrix_market():
    for name, text in MATRIX_MARKET.items():
        Path(name).write_text(f"%%MatrixMarket matrix {text}")
    return [Target([name], reading(name)) for name in MATRIX_MARKET]


def envi_headers():
    copy_stored("v2/scene.hdr", "v2/scene.img")
    Path("library.hdr").write_text(ENVI_LIBRARY)
    np.arange(6, dtype="<f4").tofile("library.sli")
    pairs = ["scene.hdr", "scene.img"], ["library.hdr", "library.sli"]
    return [Target(pair, reading(pair[0])) for pair in pairs]


def stored_results():
    results = [
        *("v1/csv", "v1/npy", "v1/result.h5"),
        *("v2/parts", "v2/parts-npy", "v2/scaled", "v2/scaled.h5", "v2/envi.h5", "v2/geotiff.h5"),
        *("v3/batches.h5", "v3/overdispersed.h5", "v3/selected"),
    ]
    copy_stored("v1/input.csv", "v2/scene.hdr", "v2/scene.img", *results)
    nlrm("parts", "input.csv", "-r", 2, "--intervals", "--refits", 1, "-o", "today.h5")
    targets = []
    for name in [*(Path(result).name for result in results), "today.h5"]:
        is_cube = name in ("envi.h5", "geotiff.h5")
        data, ending = ("scene.hdr", "tif") if is_cube else ("input.csv", "csv")
        quick = [
            f"reconstruct {name} -o x.{ending}",
            f"reconstruct {name} --like {data} --keep-zeros -o x.{'hdr' if is_cube else 'npy'}",
            f"transform {name} {data} -o x.csv",
            f"transform {name} {data} -o x.csv --intervals y.csv",
            f"spectrum {name}",
            f"parts {data} --known {name} -o x.h5",
        ]
        lines = [*quick * 3, f"report {name} -o x.html"]  # drawing takes long
        targets.append(Target([name, "input.csv", "scene.hdr", "scene.img"], lines))
    return targets


def checkpoints():
    copy_stored("v1/input.csv", "v1/tangent.checkpoint", "v2/active-set.checkpoint")
    np.save("a.npy", counts(30, 20))
    np.save("holes.npy", with_holes(counts(30, 20), 0.1))
    jobs = {
        "tangent": "input.csv -r 3",
        "active-set": "input.csv -r 3",
        "plain": "a.npy -r 3",
        "kl": "a.npy -r 3 --loss kl",
        "holes": "holes.npy -r 2 --missing fit --shrink 1",
        "paper": "a.npy -r 3 --method alternating",
    }
    targets = []
    for name, job in jobs.items():
        line = f"approximate {job} --checkpoint {name}.checkpoint -o fit.h5 --max-iter"
        if not Path(f"{name}.checkpoint").exists():
            nlrm(*line.split(), 3, code=3)
        targets.append(Target([f"{name}.checkpoint", job.split()[0]], [f"{line} 30"]))
    return targets


@pytest.mark.parametrize(
    "parser", [text_tables, matrix_market, envi_headers, stored_results, checkpoints]
)
def test_a_damaged_file_ends_in_an_answer_or_one_line(parser):
    os.mkdir("valid")
    with chdir("valid"):
        targets = parser()
    numbers = range(*map(int, os.environ.get("NLRM_FUZZ", "0:100").split(":")))
    findings = fuzz(targets, numbers)
    assert not findings, f"in {Path.cwd()}:\n" + "\n".join(map(str, findings))


@pytest.mark.parametrize("field", ["wavelength", "fwhm", "data gain values"])
def test_a_band_whose_number_is_infinite_costs_no_fit(field):
    copy_stored("v2/scene.hdr", "v2/scene.img")
    with open("scene.hdr", "a") as header:
        header.write(f"\n{field} = {{1, 2, 3, 1e999, 5, 6, 7, nan}}\n")
    assert report_of("approximate", "scene.hdr", "-r", 1)["input"]["form"]["shape"][2] == 8


def test_a_label_that_hdf5_cannot_store_is_refused():
    fit = approximate(Table(counts(2, 3), Labels.of(["a\0b", "c"])), 1)
    with pytest.raises(OutputError, match="NUL"):
        save_result(fit, "fit.h5")


@pytest.mark.parametrize("place", [-1, 2**31 - 1])
def test_a_checkpoint_whose_constraint_lies_outside_the_matrix_is_not_resumed(place):
    approximate(counts(), 5, checkpoint="state.npz", max_iter=3)
    stored = dict(np.load("state.npz"))
    stored["state_places_v"][:] = place
    np.savez("state.npz", **stored)
    result = approximate(counts(), 5, checkpoint="state.npz")
    assert "damaged" in result.warnings[0]
    assert_promises(counts(), result, 5)
