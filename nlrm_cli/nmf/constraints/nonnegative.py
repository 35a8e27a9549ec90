"""No entry below zero. Every other constraint narrows this one."""

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.layout import Layout
from nlrm_cli.nmf.quadratics import Quadratic


class Nonnegative:
    @property
    def layout(self) -> Layout:
        return Layout()

    def __getitem__(self, rows: slice | Array) -> "Nonnegative":
        return self

    def free(self, shape: tuple[int, int]) -> Array:
        return np.broadcast_to(True, shape)

    def project(self, factor: Array) -> Array:
        return factor

    def improve(self, factor: Array, quadratic: Quadratic) -> Array:
        return quadratic.descend(factor)
