"""Write the sample files again. Needs anndata, and scikit-learn for the digits."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from PIL import Image
from scipy import ndimage, sparse
from sklearn.datasets import load_digits
from spectral.io import envi

HERE = Path(__file__).parent
FACE_WIDTH, FACE_HEIGHT = 32, 40


def write_counts() -> None:
    """Poisson counts from five overlapping programmes: 120 genes x 40 samples, and 6 more."""
    random = np.random.default_rng(5)
    programmes = random.gamma(0.5, 30, (120, 5))
    counts = random.poisson(programmes @ random.gamma(0.6, 1, (5, 46))).astype(str)
    with_holes = np.where(random.random((120, 40)) < 0.08, "", counts[:, :40])
    for name, cells, first in (
        ("counts.csv", counts[:, :40], 1),
        ("counts_with_holes.csv", with_holes, 1),
        ("new_counts.csv", counts[:, 40:], 41),
    ):
        header = ["gene", *(f"sample_{first + j:02d}" for j in range(cells.shape[1]))]
        rows = [[f"gene_{i + 1:03d}", *row] for i, row in enumerate(cells)]
        (HERE / name).write_text("".join(",".join(row) + "\n" for row in [header, *rows]))


def draw_face(random: np.random.Generator) -> np.ndarray:
    y, x = np.mgrid[-1 : 1 : FACE_HEIGHT * 1j, -1 : 1 : FACE_WIDTH * 1j]
    x, y = x + random.normal(0, 0.03), y + random.normal(0, 0.03)

    def oval(across, down, width, height):
        distance = np.hypot((x - across) / width, (y - down) / height)
        return 0.5 - 0.5 * np.tanh(5 * (distance - 1))

    width, eyes, smile = random.uniform([0.6, 0.24, -0.6], [0.8, 0.34, 1.4])
    face = oval(0, 0.05, width, 0.85) * (random.uniform(0.6, 0.85) + random.normal(0, 0.15) * x)
    face *= 1 - random.uniform(0.4, 1) * oval(0, -0.85, 0.9, random.uniform(0.25, 0.45))
    for side in (-1, 1):
        face *= 1 - oval(side * eyes, -0.12, 0.13, random.uniform(0.05, 0.08))
        face *= 1 - 0.6 * oval(side * eyes, -0.29, 0.18, 0.035)
    face *= 1 - 0.3 * oval(0, 0.2, 0.09, 0.08)
    face *= 1 - 0.85 * oval(0, 0.52 - smile * x**2, random.uniform(0.22, 0.34), 0.06)
    return (255 * face.clip(0, 1)).round().astype(np.uint8)


def write_faces() -> None:
    folder, random = HERE / "synthetic_faces", np.random.default_rng(0)
    folder.mkdir(exist_ok=True)
    for number in range(1, 61):
        Image.fromarray(draw_face(random)).save(folder / f"face{number}.png")


def write_cells() -> None:
    """Shallow counts from three types of cell. Each has 20 marker genes that the others lack."""
    random, types = np.random.default_rng(1), np.repeat([0, 1, 2], [250, 200, 150])
    rates = np.tile(random.lognormal(-2, 1.3, 500), (3, 1))
    rates[:, :60] = np.kron(np.eye(3), np.ones(20)) * random.uniform(0.4, 2, 60)
    counts = random.poisson(rates[types] * random.lognormal(0, 0.3, (len(types), 1)))
    genes = [f"{kind}{j + 1}" for kind in "ABC" for j in range(20)]
    cells = anndata.AnnData(
        sparse.csr_matrix(counts.astype(np.float32)),
        obs=pd.DataFrame(
            {"type": pd.Categorical.from_codes(types, list("ABC"))},
            [f"cell{i + 1}" for i in range(len(types))],
        ),
        var=pd.DataFrame(index=genes + [f"gene{j + 1}" for j in range(440)]),
    )
    cells.write_h5ad(HERE / "cells.h5ad", compression="gzip")


def write_scene() -> None:
    """Photon counts from patches of three materials, which mix where they meet."""
    random, wavelengths = np.random.default_rng(4), np.arange(400, 900, 10)

    def peak(centre, width):
        return np.exp(-(((wavelengths - centre) / width) ** 2))

    spectra = [
        0.1 + peak(480, 70),
        0.05 + 0.3 * peak(550, 35) + 0.6 * (1 + np.tanh((wavelengths - 715) / 25)),
        0.2 + (wavelengths - 400) / 600 - 0.3 * peak(800, 30),
    ]
    fields = ndimage.gaussian_filter(random.standard_normal((40, 48, 3)), (5, 5, 0))
    shares = np.exp(4 * fields / fields.std())
    cube = random.poisson(40 * shares / shares.sum(axis=2, keepdims=True) @ spectra)
    notes = {"wavelength": wavelengths.tolist(), "wavelength units": "nm"}
    envi.save_image(str(HERE / "scene.hdr"), cube.astype(np.uint8), metadata=notes, force=True)
    others = {f"mineral_{k + 1}": 0.2 + peak(430 + 50 * k, 40 + 10 * k) for k in range(9)}
    library = dict(zip(("water", "grass", "sand"), spectra, strict=True)) | others
    table = pd.DataFrame(library, pd.Index(wavelengths, name="wavelength")).sort_index(axis=1)
    (40 * table).to_csv(HERE / "library.csv", float_format="%.4g")


def write_air() -> None:
    """Fourteen species on 200 days, from traffic, soil, sea salt and wood smoke."""
    random = np.random.default_rng(2)
    species = ["OC", "EC", "SO4", "Na", "Cl", "Mg", "K", "Ca", "Al", "Si", "Fe", "Cu", "Zn", "Sb"]
    sources = [
        [900, 800, 100, 0, 0, 2, 5, 20, 3, 10, 90, 9, 12, 1.5],
        [60, 0, 30, 8, 0, 25, 30, 150, 160, 450, 110, 0.2, 0.6, 0],
        [0, 0, 110, 400, 650, 50, 15, 16, 0, 0, 0, 0, 0, 0],
        [2000, 250, 90, 5, 40, 0, 130, 4, 0, 0, 1, 0.1, 4, 0],
    ]
    clean = random.gamma(0.8, 1, (200, 4)) @ sources
    uncertainty = 0.1 * clean + 0.03 * clean.mean(axis=0)
    measured = np.maximum(random.normal(clean, uncertainty), 0)
    days = pd.date_range("2024-01-01", periods=200, name="date")
    for name, values in ("air.csv", measured), ("air_uncertainty.csv", uncertainty):
        pd.DataFrame(values, days, species).to_csv(HERE / name, float_format="%.4g")
    sea_salt = pd.DataFrame([sources[2]], pd.Index(["sea salt"], name="source"), species)
    sea_salt.to_csv(HERE / "sea_salt.csv")


def write_tumours() -> None:
    """Forty tumours. Most have some of five common signatures, out of a catalogue of twelve."""
    random, changes = np.random.default_rng(3), ["C>A", "C>G", "C>T", "T>A", "T>C", "T>G"]
    types = [f"{left}[{x}]{right}" for x in changes for left in "ACGT" for right in "ACGT"]
    classes = np.repeat(random.dirichlet(np.full(6, 0.5), 12), 16, axis=1)
    catalogue = (classes + 0.01) * random.gamma(0.7, 1, (12, 96))
    catalogue /= catalogue.sum(axis=1, keepdims=True)
    has = random.random((40, 12)) < [1, 0.6, 0, 0.5, 0, 0, 0.4, 0, 0.3, 0, 0, 0]
    counts = random.poisson(has * random.lognormal(6.5, 0.8, has.shape) @ catalogue)
    for name, values, titles in (
        ("tumours.tsv", counts, [f"tumour_{k + 1:02d}" for k in range(40)]),
        ("catalogue.tsv", catalogue, [f"Sig{k + 1}" for k in range(12)]),
    ):
        table = pd.DataFrame(values.T, pd.Index(types, name="type"), titles)
        table.to_csv(HERE / name, sep="\t", float_format="%.4g")


def write_donors() -> None:
    """The same three types from two donors, who differ more than the types do."""
    random = np.random.default_rng(6)
    types, donors = random.integers(3, size=400), np.repeat([0, 1], 200)
    rates = np.tile(random.lognormal(-1, 1, 300), (3, 1))
    rates[:, :45] = (0.1 + np.kron(np.eye(3), np.ones(15))) * random.uniform(1, 2, 45)
    effects = np.where(random.random((2, 300)) < 0.25, 5, 1)
    effects[:, :45] = 1
    counts = random.poisson(rates[types] * effects[donors] * random.lognormal(0, 0.3, (400, 1)))
    genes = [f"{kind}{j + 1}" for kind in "ABC" for j in range(15)]
    notes = {
        "type": pd.Categorical.from_codes(types, list("ABC")),
        "donor": pd.Categorical.from_codes(donors, ["first", "second"]),
    }
    anndata.AnnData(
        sparse.csr_matrix(counts.astype(np.float32)),
        obs=pd.DataFrame(notes, [f"cell{i + 1}" for i in range(400)]),
        var=pd.DataFrame(index=genes + [f"gene{j + 1}" for j in range(255)]),
    ).write_h5ad(HERE / "donors.h5ad", compression="gzip")


if __name__ == "__main__":
    np.save(HERE / "digits.npy", load_digits().data.astype(np.uint8))
    write_counts()
    write_faces()
    write_cells()
    write_scene()
    write_air()
    write_tumours()
    write_donors()
