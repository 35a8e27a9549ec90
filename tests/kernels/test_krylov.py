"""The bound rests on what block Lanczos says of its own errors."""

from itertools import islice

import numpy as np
import pytest
from support.matrices import rng

from nlrm_cli.kernels.krylov import block_lanczos


@pytest.mark.parametrize("most_blocks", [3, 30], ids=["with restarts", "without"])
@pytest.mark.parametrize(("size", "rank"), [(90, 90), (90, 7), (90, 2), (14, 14), (4, 4)])
def test_estimates_rise_to_the_eigenvalues_and_know_their_errors(size, rank, most_blocks):
    half = rng().standard_normal((size, rank)) * 0.9 ** np.arange(rank)
    m = half @ half.T
    true = np.linalg.eigvalsh(m)[::-1][:4]
    start = rng(1).standard_normal((size, 4))
    for ritz in islice(block_lanczos(m.dot, start, most_blocks), 25):
        vectors = ritz.vectors()
        errors = m @ vectors - vectors * ritz.values
        assert np.allclose(vectors.T @ vectors, np.eye(4), rtol=0, atol=1e-12)
        assert np.allclose(ritz.coupling(), errors.T @ errors, rtol=0, atol=1e-9)
        assert (ritz.values <= true + 1e-10).all()
    assert ritz.values == pytest.approx(true, abs=1e-7)
