"""The matrices that the benchmarks run on."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.harness import find_file
from nlrm_cli import read_matrix

DIGITS = Path(__file__).parents[1] / "sample_data" / "digits.npy"
# (name, file, rank, whether it stays sparse). Each real data set counts once.
REAL_SETS = (
    ("CBCL", "CBCL.mat", 40, False),
    ("ORL", "orl.zip", 40, False),
    ("ALL_AML", "ALL_AML_data.gct", 10, False),
    ("10x_v3", "10x_v3.h5", 10, False),
    ("dentategyrus", "dentategyrus_100obs.h5ad", 10, False),
    ("Swimmer", "Swimmer.mat", 10, False),
    ("Moffet", "Moffet.mat", 10, False),
    ("Samson", "Samson.mat", 3, False),
    ("Samples_SBS", "Samples_SBS.txt", 5, False),
    ("BatonRouge", "BatonRouge-con.csv", 6, False),
    ("StLouis", "StLouis-con.csv", 6, False),
    ("pbmc_facs", "pbmc_facs.h5ad", 30, True),
    ("Reuters", "Reuters21578.mat", 20, True),
    ("classic", "classic.mat", 4, True),
)
BESIDE_R = ("CBCL", "pbmc_facs", "Reuters")  # which have a table of their own


class Case(NamedTuple):
    name: str
    a: Any
    rank: int
    real: bool = True

    @property
    def title(self) -> str:
        return f"{self.name}, r = {self.rank}"


def spiky(m: int, n: int, seed: int = 0) -> np.ndarray:
    """Thirty peaked components of falling weight, with noise. Its truncated SVD goes negative."""
    weights = np.arange(1, 31) ** -0.5
    right = np.random.default_rng(0).gamma(0.4, size=(30, n))  # the same for every seed
    random = np.random.default_rng([seed, 1])
    a = (random.gamma(0.4, size=(m, 30)) * weights) @ right
    a *= random.gamma(8, 1 / 8, (m, n))
    return a


def load(path: Path, keep_sparse: bool = False) -> Any:
    """In float64 and without empty rows or columns, so that no method gains by skipping them."""
    data = read_matrix(path, dataset="Y" if path.name == "Samson.mat" else None).data
    data = data.load() if hasattr(data, "load") else data
    a = sparse.csr_array(data, dtype=float)
    a = a[a.sum(axis=1) > 0][:, a.sum(axis=0) > 0]
    return a if keep_sparse else a.toarray()


def log_normalised(counts: Any) -> Any:
    totals = counts.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(np.median(totals) / totals) @ counts).log1p()


def cell_counts(cells: int, genes: int) -> Any:
    """Twelve types with their own marker genes. About 4% of the entries are above zero."""
    random = np.random.default_rng(0)
    types = random.lognormal(0, 2, genes) * np.where(random.random((12, genes)) < 0.05, 12, 1)
    edges = np.cumsum(types / types.sum(axis=1, keepdims=True), axis=1)
    blocks = []
    for top in range(0, cells, 2000):
        kinds = random.integers(12, size=min(2000, cells - top))
        depths = random.lognormal(np.log(genes / 16), 0.3, len(kinds)).astype(int) + 1
        draws = [
            np.searchsorted(edges[k], random.random(n)) for k, n in zip(kinds, depths, strict=True)
        ]
        places = (
            np.repeat(np.arange(len(kinds)), depths),
            np.minimum(np.concatenate(draws), genes - 1),
        )
        ones = np.ones(depths.sum(), np.float32)
        blocks.append(
            sparse.csr_array((ones, tuple(p.astype(np.int32) for p in places)), (len(kinds), genes))
        )
    return sparse.vstack(blocks, format="csr")


def real_cases(data: Path | None) -> Iterator[Case]:
    yield Case("digits", load(DIGITS), 20)
    for name, file, rank, keep_sparse in REAL_SETS:
        if path := find_file(data, file):
            a = load(path, keep_sparse)
            yield Case(name, log_normalised(a) if name == "pbmc_facs" else a, rank)


def made_cases(data: Path | None, quick: bool) -> Iterator[Case]:
    if quick:
        yield Case("spiky 120×60", spiky(120, 60), 20, False)
        return
    if path := find_file(data, "orl.zip"):  # half of the pixels become black
        dark = np.maximum(load(path) - 110, 0)
        yield Case("ORL, darkened", dark[dark.any(axis=1)], 40, False)
    yield Case("uniform 500×400", np.random.default_rng(0).random((500, 400)), 40, False)
    yield Case("spiky 20,000×2,000", spiky(20_000, 2_000), 20, False)
    yield Case("spiky 5,000×5,000", spiky(5_000, 5_000), 20, False)


def divergence(a: Any, left: np.ndarray, right: np.ndarray) -> float:
    """Σ a log(a / x) - a + x, for x = left @ right."""
    stored = sparse.coo_array(a)
    x = np.concatenate(
        [
            np.einsum("ij,ij->i", left[rows], right.T[columns])
            for rows, columns in zip(
                *(np.array_split(side, 50) for side in stored.coords), strict=True
            )
        ]
    )
    at_stored = stored.data * (np.log(stored.data / np.maximum(x, 1e-300)) - 1)
    return float(at_stored.sum() + left.sum(axis=0) @ right.sum(axis=1))


def relative_residual(a: Any, left: np.ndarray, right: np.ndarray) -> float:
    """Of left @ right, by plain subtraction."""
    squares = total = 0.0
    for top in range(0, a.shape[0], 500):
        block = a[top : top + 500]
        block = block.toarray() if sparse.issparse(block) else block
        squares += np.linalg.norm(block - left[top : top + 500] @ right) ** 2
        total += np.linalg.norm(block) ** 2
    return float(np.sqrt(squares / total))


def least_entry(left: np.ndarray, right: np.ndarray) -> float:
    return float(min((left[top : top + 500] @ right).min() for top in range(0, len(left), 500)))


def resampled_cells(path: Path, count: int, batches: int = 1) -> anndata.AnnData:
    """Drawn with replacement. Each batch keeps a share of its own of each gene's counts."""
    cells = anndata.read_h5ad(path)
    random = np.random.default_rng(0)
    x = cells.X.tocsr().astype(np.float32)[random.integers(cells.n_obs, size=count)]
    batch = np.sort(random.integers(batches, size=count))
    for k in range(batches * (batches > 1)):
        of_batch = slice(*x.indptr[np.searchsorted(batch, [k, k + 1])])
        x.data[of_batch] = random.binomial(
            x.data[of_batch].astype(int), random.uniform(0.6, 1, cells.n_vars)[x.indices[of_batch]]
        )
    x.eliminate_zeros()
    return anndata.AnnData(
        x, pd.DataFrame({"batch": pd.Categorical(batch)}, np.arange(count).astype(str)), cells.var
    )


def tumours(path: Path) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """The counts, the signatures and the true exposures, from the file of the first."""
    counts, signatures = (
        pd.read_csv(file, index_col=[0, 1])
        for file in (path, path.with_stem(f"{path.stem}_signatures"))
    )
    truth = pd.read_csv(path.with_stem(f"{path.stem}_exposures"), index_col=0)
    truth = truth.reindex(signatures.columns, fill_value=0)[counts.columns]
    return counts, signatures, truth.to_numpy(float)
