"""Wherever the room runs out, the exit code is 1, there is one line, and nothing is lost."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.command import SAMPLES, nlrm
from support.forked import forked
from support.matrices import rng

from nlrm_cli.commands.main import run
from nlrm_cli.formats.known import WRITERS

# So many names that HDF5 drops some from its cache, and reads them back while it writes.
MANY_NAMES = "parts named.csv --known known.npy --intervals"
CUBE = f"approximate {SAMPLES}/scene.hdr -r 2"
COUNTS = f"approximate {SAMPLES}/counts.csv -r 2"
# An earlier fit, if the line needs one; and the line.
JOBS = [
    (None, f"{MANY_NAMES} -o out.h5"),
    (None, f"{COUNTS} -o out.h5"),
    (None, f"{COUNTS} -o out --format npy"),
    (None, f"parts {SAMPLES}/tumours.tsv --known {SAMPLES}/catalogue.tsv --intervals -o out"),
    *((COUNTS, f"reconstruct fit -o out.{ending}") for ending in (*WRITERS, "h5ad")),
    ("approximate known.npy -r 1", "reconstruct fit -o out.xlsx"),  # whose sheet is not the most
    *((CUBE, f"reconstruct fit -o out.{ending}") for ending in ("hdr", "tif", "npy")),
    (f"approximate {SAMPLES}/synthetic_faces -r 2", "reconstruct fit -o out/"),
    (
        f"approximate {SAMPLES}/cells.h5ad -r 2",
        f"reconstruct fit --like {SAMPLES}/cells.h5ad -o out.h5ad",
    ),
    (COUNTS, f"transform fit {SAMPLES}/new_counts.csv -o out.h5"),
]


def everything_here():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("fit", "line"), JOBS, ids=lambda text: str(text).replace(f"{SAMPLES}/", "")
)
def test_running_out_of_room_loses_nothing(fit, line):
    np.save("known.npy", known := rng(1).dirichlet(np.full(20, 0.5), 4))
    if MANY_NAMES in line:
        counts = rng(2).poisson(2000 * rng(3).dirichlet(np.ones(4), 6000) @ known)
        pd.DataFrame(counts).rename(index="s{}".format, columns="g{}".format).to_csv("named.csv")
    if fit:
        nlrm(*fit.split(), "-o", "fit")
    nlrm(*line.split())
    before = everything_here()
    largest = max(len(data) for name, data in before.items() if data and name.startswith("out"))
    for share in 0.02, 0.15, 0.6, 0.97:
        code, stderr = forked(run, line.split(), fsize=int(share * largest))
        assert code == 1, stderr
        assert re.fullmatch(r"nlrm: error: out\S*: cannot be written [^\n]+\n", stderr)
        assert everything_here() == before
