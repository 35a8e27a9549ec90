"""Lee and Seung's multiplicative update."""

from collections.abc import Iterator

import numpy as np

from nlrm_cli.kernels.arrays import Array

_FLOOR = 1e-16  # an entry that reached zero could never leave it


def steps(h: Array, gram: Array, product: Array) -> Iterator[Array]:
    while True:
        scaled = gram @ h
        np.divide(product, scaled, out=scaled)
        scaled *= h
        h = np.maximum(scaled, _FLOOR, out=scaled)
        yield h
