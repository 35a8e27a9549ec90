"""The compact layout of the batches gives what a column for each batch would."""

import numpy as np
import pytest
from scipy import sparse
from support.matrices import rng

from nlrm_cli.kernels import batches as kernels
from nlrm_cli.kernels.blocks import Block
from nlrm_cli.kernels.quadratic_models import Point, derivatives
from nlrm_cli.model.losses import LOSSES

SHARED = 2


def problem(count, kind):
    a = rng(1).poisson(0.7, (70, 33)).astype(float)
    batches = rng(2).integers(count, size=70).astype(np.int32)
    u = rng(3).uniform(0.1, 1, (70, SHARED + 1))
    v = rng(4).uniform(0.1, 1, (33, SHARED + count))
    in_full = np.hstack([u[:, :SHARED], u[:, SHARED:] * np.eye(count)[batches]])
    return a, Block(kind(a)), batches, u, v, in_full


def unpacked(hessians, rank):
    matrices = np.zeros((len(hessians), rank, rank))
    matrices[:, *np.triu_indices(rank)] = hessians
    return matrices


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("count", [1, 3, 12])
def test_products(count, kind):
    a, block, batches, u, v, in_full = problem(count, kind)
    (product,) = kernels.times(block, batches, v[:, :SHARED].copy(), v[:, SHARED:].T.copy()).stacked
    used = kernels.parts_of_batches(SHARED, batches)
    np.testing.assert_allclose(product, np.take_along_axis(a @ v, used, axis=1))
    transposed = np.hstack(kernels.transposed_times(block, u, batches, count).totals)
    np.testing.assert_allclose(transposed, a.T @ in_full)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("count", [1, 3, 12])
def test_derivatives(count, kind, loss):
    a, block, batches, u, v, in_full = problem(count, kind)
    at = Point(u, np.ones(70), v, np.ones(33), LOSSES[loss], 1e-3)
    for side in 0, 1:
        compact = kernels.batch_derivatives(block, batches, at, side, True)
        gradients, hessians, value = derivatives(Block(a), at._replace(u=in_full), side, True)
        hessians = unpacked(hessians, SHARED + count)
        if side == 0:
            used = kernels.parts_of_batches(SHARED, batches)
            gradients = np.take_along_axis(gradients, used, axis=1)
            hessians = np.array([h[np.ix_(k, k)] for h, k in zip(hessians, used, strict=True)])
        np.testing.assert_allclose(compact.gradients, gradients, atol=1e-7)
        np.testing.assert_allclose(
            unpacked(compact.hessians, hessians.shape[1]), hessians, atol=1e-7
        )
        assert compact.loss == pytest.approx(value)
