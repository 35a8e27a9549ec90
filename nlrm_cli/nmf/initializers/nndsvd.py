"""Nonnegative double SVD: of each singular pair, the larger of its positive and negative parts.

Source: Boutsidis and Gallopoulos, "SVD based initialization: a head start for nonnegative matrix
factorization", Pattern Recognition, 2008.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from nlrm_cli.kernels.arrays import Array, row_lengths
from nlrm_cli.kernels.factors import Svd
from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import NmfModel

# Zeros start at this share of their factor's mean. At zero many stay, and at 1 the SVD is drowned.
_FILL = 0.1


def nndsvd(model: NmfModel, random: Generator) -> Iterator[Factors]:
    assert model.stand_in
    yield nndsvd_of(model.stand_in, model.rank, _FILL).times(model.whitening)


def nndsvd_of(svd: Svd, rank: int, fill: float) -> Factors:
    """Return the start, with its zeros at `fill` times their factor's mean. 1 is like NNDSVDa."""
    roots = np.sqrt(svd.s[:rank])
    u, v = svd.u[:, :rank] * roots, svd.v[:, :rank] * roots

    def size_of_part(sign: int) -> Array:
        return row_lengths(np.maximum(sign * u, 0).T) * row_lengths(np.maximum(sign * v, 0).T)

    signs = np.where(size_of_part(1) >= size_of_part(-1), 1, -1)
    lacking = (0, 0), (0, rank - len(roots))
    factors = (np.pad(np.maximum(side * signs, 0), lacking) for side in (u, v))
    return Factors(*(np.where(factor > 0, factor, fill * factor.mean()) for factor in factors))
