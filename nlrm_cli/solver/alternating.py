"""Algorithm 1 of Song and Ng, "Nonnegative Low Rank Matrix Approximation for Nonnegative Matrices".

Project in turn onto the matrices of rank r and onto the nonnegative ones:

    X ← SVD_r(max(X, 0))
"""

import numpy as np

from nlrm_cli.errors import OptionError, ResourceError
from nlrm_cli.host.machine import format_size
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.kernels.factors import svd
from nlrm_cli.model.objective import Objective
from nlrm_cli.options.combinations import ONLY_LEAST_SQUARES
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.method import ROUNDING_LEVEL, State, Step, numbers
from nlrm_cli.storage.products import to_array
from nlrm_cli.storage.threads import blas_threads

_DENSE_COPIES = 7  # A, X, its clipped form, and the workspace and output of the SVD


class Alternating:
    name = "alternating"

    def __init__(self, objective: Objective, settings: Settings) -> None:
        a = objective.a
        if not objective.is_least_squares:
            raise OptionError(ONLY_LEAST_SQUARES)
        needed = _DENSE_COPIES * 8 * a.shape[0] * a.shape[1]
        budget = settings.memory_budget
        if needed > budget:
            raise ResourceError(
                f"--method alternating makes the matrix dense and needs {format_size(needed)}, but "
                f"the budget is {format_size(budget)}; use --method tangent, or raise --memory"
            )
        self.a = to_array(a)
        self.threads = settings.thread_count
        self.tol = settings.tol
        self.rounding = ROUNDING_LEVEL * a.norm

    def begin(self, u: Array, v: Array, residual: float, warm: bool) -> State:
        return {"u": u.astype(float), "v": v.astype(float)} | numbers(residual=residual)

    def step(self, state: State, strictness: float) -> Step:
        u, v = state["u"], state["v"]
        rank = u.shape[1]
        with blas_threads(self.threads):
            x = u @ v.T
            clipped = np.maximum(x, 0)
            left, s, right = svd(clipped)
        following = {"u": left[:, :rank] * s[:rank], "v": right[:, :rank].copy()}
        residual = float(np.linalg.norm(self.a - x))
        negative = float(np.linalg.norm(clipped - x))
        change = max(abs(residual - float(state["residual"])) * strictness, negative)
        settled = change <= max(strictness * self.tol * residual, self.rounding)
        following |= numbers(residual=residual)
        return Step(u, v, residual, negative, residual**2 / 2, settled, following)

    def multipliers(self, state: State) -> None:
        return None
