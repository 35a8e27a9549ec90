"""Algorithm 1 of Song and Ng, "Nonnegative Low Rank Matrix Approximation for Nonnegative Matrices".

Project in turn onto the matrices of rank r and onto the nonnegative ones.
"""

import numpy as np

from nlrm_cli.errors import OptionError, ResourceError
from nlrm_cli.machine import format_size
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.matrix.products import to_array
from nlrm_cli.matrix.threads import blas_threads
from nlrm_cli.settings import Settings
from nlrm_cli.solver.factors import svd
from nlrm_cli.solver.method import State, Step
from nlrm_cli.solver.start import Start

_DENSE_COPIES = 7  # A, X, its clipped form, and the workspace and output of the SVD


class Alternating:
    def __init__(self, a: Matrix, settings: Settings) -> None:
        if a.holes:
            raise OptionError("--method alternating cannot fit around holes; use --method tangent")
        needed, budget = _DENSE_COPIES * 8 * a.shape[0] * a.shape[1], settings.memory_budget
        if needed > budget:
            raise ResourceError(
                f"--method alternating makes the matrix dense and needs {format_size(needed)}, but "
                f"the budget is {format_size(budget)}; use --method tangent, or raise --memory"
            )
        self.a, self.threads = to_array(a), settings.thread_count

    def begin(self, start: Start) -> State:
        return {"u": start.u, "v": start.v}

    def step(self, state: State, strictness: float) -> Step:
        u, v = state["u"], state["v"]
        rank = u.shape[1]
        with blas_threads(self.threads):
            x = u @ v.T
            clipped = np.maximum(x, 0)
            left, s, right = svd(clipped)
        following = {"u": left[:, :rank] * s[:rank], "v": right[:, :rank].copy()}
        residual, negative = np.linalg.norm(self.a - x), np.linalg.norm(clipped - x)
        return Step(u, v, float(residual), float(negative), following)

    def multipliers(self, state: State) -> None:
        return None
