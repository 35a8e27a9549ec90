"""The matrices that the benchmarks run on."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from benchmarks.harness import find_file
from nlrm_cli import read_matrix

DIGITS = Path(__file__).parents[1] / "sample_data" / "digits.npy"
# (name, file, ranks, whether it stays sparse)
REAL_SETS = (
    ("CBCL", "CBCL.mat", (20, 40, 60, 80), False),
    ("ALL_AML", "ALL_AML_data.gct", (10,), False),
    ("10x_v3", "10x_v3.h5", (10,), False),
    ("dentategyrus", "dentategyrus_100obs.h5ad", (10,), False),
    ("ORL", "orl.zip", (40,), False),
    ("Swimmer", "Swimmer.mat", (10,), False),
    ("Moffet", "Moffet.mat", (10,), False),
    ("Reuters", "Reuters21578.mat", (20,), True),
    ("classic", "classic.mat", (4,), True),
)


class Case(NamedTuple):
    name: str
    a: Any
    rank: int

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
    data = read_matrix(path).data
    data = data.load() if hasattr(data, "load") else data
    a = sparse.csr_array(data, dtype=float)
    a = a[a.sum(axis=1) > 0][:, a.sum(axis=0) > 0]
    return a if keep_sparse else a.toarray()


def speed_cases(data: Path | None, quick: bool) -> Iterator[Case]:
    for name, file, ranks, keep_sparse in REAL_SETS:
        if path := find_file(data, file):
            a = load(path, keep_sparse)
            yield from (Case(name, a, rank) for rank in ranks)
    if quick:
        yield Case("spiky 120×60", spiky(120, 60), 20)
        return
    yield Case("digits", load(DIGITS), 20)
    yield Case("uniform 500×400", np.random.default_rng(0).random((500, 400)), 40)
    yield Case("spiky 20,000×2,000", spiky(20_000, 2_000), 20)
    yield Case("spiky 5,000×5,000", spiky(5_000, 5_000), 20)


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
