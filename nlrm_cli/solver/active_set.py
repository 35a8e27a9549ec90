"""The plain squared error, by sequential quadratic programming on the matrices of rank r.

With X = U Vᵀ, V orthonormal and Q an orthonormal basis of U, each step is the tangent matrix
D = P Vᵀ + Q Kᵀ that solves

    minimise ‖A - X - D‖²  subject to  X_ij + D_ij >= 0 for each (i, j) in a working set.

So D is the tangent part of A + L - X, where L >= 0 holds the multipliers. Few constraints bind, and
the working set is those with a multiplier and the worst of each row and of each column.

Sources: Nocedal and Wright, "Numerical Optimization", chapter 18, for the method, and
`kernels/constraints.py` for the subproblem.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, Precision, row_dots
from nlrm_cli.kernels.blocks import Partial, padded
from nlrm_cli.kernels.constraints import Linearised, WorkingSet, merged
from nlrm_cli.kernels.factors import cholesky, padded_dots
from nlrm_cli.kernels.products import Entries, entries_at
from nlrm_cli.model.objective import Objective
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.method import ROUNDING_LEVEL, State, Step, numbers
from nlrm_cli.storage.products import both_products
from nlrm_cli.storage.residuals import errors
from nlrm_cli.storage.signs import least_entries
from nlrm_cli.storage.threads import run_jobs

# With none, slow valleys take twice the steps. With more, the working set cannot follow.
_MOMENTUM = 0.5
# The tangent space stops describing the manifold when a component turns further than this.
_LARGEST_TURN = 0.5
# Passes of the dual method in a step: as many as cost about what the rest of the step does, within
# these limits. With too few, strongly coupled constraints take dozens of steps.
_LEAST_PASSES = 2
_MOST_PASSES = 6
# A constraint in a pass costs as much as this many entries in a scan.
_CONSTRAINT_COST = 300
# A run that takes long gets a pass more after each so many steps.
_STEPS_PER_PASS = 6
# More turns in each pass for the constraints that bind, which are the ones that move.
_REPEATS = 1
# Each multiplier overshoots by this factor, which speeds the passes. At 2 they diverge.
_RELAXATION = 1.3
# With fewer constraints times their width, a second thread costs more than it saves.
_WORK_WORTH_A_THREAD = 250_000
# When the merit rises, steps shorten by this factor. Past the limits the method is given up.
_SHORTENING = 0.6
_SHORTEST_STEP = 0.04
_MOST_STEPS = 150


class _Frame(NamedTuple):
    """X = u @ v.T, with `v` orthonormal and `q = u @ to_q` too. All are padded."""

    u: Array
    v: Array
    q: Array
    to_q: Array
    leverages: tuple[Array, Array]  # the squared lengths of the rows of q and of v
    excess: float  # ‖X‖² - ‖u‖², from what rounding leaves of V's overlaps


class ActiveSet:
    name = "active-set"

    def __init__(self, objective: Objective, settings: Settings) -> None:
        self.a = objective.a
        self.tol = settings.tol
        self.rounding = (ROUNDING_LEVEL * self.a.norm) ** 2

    def begin(self, u: Array, v: Array, residual: float, warm: bool) -> State:
        # The merit is a difference of squares, and has to show changes of the tolerance.
        resolved = self.tol * (residual / self.a.norm) ** 2 > 3e-8
        precision: Precision = np.float32 if resolved else np.float64
        rank = u.shape[1]
        u = padded(u, precision)
        v = padded(v, precision)
        state = {"u": u, "v": v, "u_before": u, "v_before": v} | _listed(Entries.none(precision))
        least = 0 if warm else residual**2  # no answer is closer than the SVD
        state |= numbers(rank=rank, least=least, warm=warm)
        return state | numbers(step=1, merit=math.inf, steps=0, offered=False)

    def multipliers(self, state: State) -> Entries:
        return Entries(state["places_u"], state["places_v"], state["multipliers"])

    def step(self, state: State, strictness: float) -> Step:
        """Measure X, and either offer it for the lift or take one step from it."""
        rank = int(state["rank"])
        steps = int(state["steps"])
        frame = _frame(state["u"], state["v"], rank)
        if frame is None:  # a component has vanished, and with it the tangent space
            u, v = state["u"][:, :rank], state["v"][:, :rank]
            residual = errors(self.a, u, v).residual
            return Step(u, v, residual, 0.0, residual**2 / 2, False, state, stuck=True)
        u, v, q = frame.u, frame.v, frame.q
        svd_squares = float(state["least"])
        last_merit = float(state["merit"])
        multipliers, cells = self._working_set(frame, self.multipliers(state), rank)
        if steps or state["warm"]:
            p, k = both_products(self.a, q, v)
            p -= u
            squares = self._squares(frame, p, rank)
        else:  # at the SVD, A - X has no tangent part
            p = np.zeros_like(u)
            k = np.zeros_like(v)
            squares = svd_squares
        x, gains = np.empty((2, len(multipliers.rows)), u.dtype)
        constraints = Linearised(*multipliers, x, gains, q, v, p, k)
        rounds = _rounds(constraints, cells)
        filled = [_at_once(partial(c.fill, u, frame.leverages) for c in cs) for cs in rounds]
        slack, negative = np.sum(filled, axis=0)

        merit = squares - 2 * slack + negative
        has_settled = steps >= 2 and abs(last_merit - merit) <= self.tol * merit / 2 + self.rounding
        value = max(merit, squares)
        # Half the tolerance above the SVD is optimal enough, whether or not the steps have settled.
        allowed = svd_squares * (1 + self.tol * strictness)
        if has_settled:
            allowed = max(allowed, value * (1 + 2 * self.tol * strictness))
        allowed += self.rounding
        measured = u[:, :rank], v[:, :rank], math.sqrt(squares), math.sqrt(negative), value / 2
        worth_a_lift = value <= allowed and not state["offered"]
        if worth_a_lift and squares + _lift_cost(frame, multipliers, x) <= allowed:
            # The lift seldom fails, and if it does the step is taken next time.
            return Step(*measured, True, state | numbers(offered=True))

        step = float(state["step"])
        momentum = _MOMENTUM if steps >= 2 and not has_settled else 0
        # While much is still negative, the merit rises for good reason.
        if steps >= 3 and merit > last_merit * (1 + self.tol) and negative < 1e-5 * squares:
            step = _SHORTENING * step
            momentum = 0
        if step < 1:
            p *= step
            k *= step
        if momentum:
            u_before = state["u_before"]
            v_before = state["v_before"]
            p += momentum * u - u_before @ (momentum * (v_before.T @ v))
            k -= v_before @ (momentum * (u_before.T @ q))
        self._meet(constraints, rounds, step, steps)
        following = state | _moved(frame, p, k) | {"u_before": u, "v_before": v}
        following |= _listed(multipliers) | numbers(
            step=step, merit=merit, steps=steps + 1, offered=0
        )
        stuck = step < _SHORTEST_STEP or steps >= _MOST_STEPS * max(math.log10(1e-3 / self.tol), 1)
        return Step(*measured, False, following, stuck)

    def _working_set(self, frame: _Frame, old: Entries, rank: int) -> WorkingSet:
        """Return the constraints to heed.

        Entries rank by about their distance in the tangent space.
        """
        rows, columns = frame.leverages
        m, n = self.a.shape
        scales = 1 / np.sqrt(rows + rank / n), 1 / np.sqrt(columns + rank / m)
        length = 4 * min(max(round(rank / 8), 1), 4)
        lists = least_entries(self.a, frame.u, frame.v, scales, rank, (length, length))
        work = (len(old.rows) or m + n) * frame.u.shape[1]
        return merged(old, *lists, shares=max(min(self.a.threads, work // _WORK_WORTH_A_THREAD), 1))

    def _squares(self, frame: _Frame, av_less_u: Array, rank: int) -> float:
        """Return ‖A - X‖², by expanding it wherever that keeps enough digits."""
        u = frame.u
        total = self.a.norm**2
        squares = total - 2 * padded_dots(u, av_less_u)[1] - padded_dots(u, u)[1] + frame.excess
        if self.tol * squares > 1e-14 * total:
            return squares
        return errors(self.a, u[:, :rank], frame.v[:, :rank]).residual ** 2

    def _meet(
        self, constraints: Linearised, rounds: list[list[Linearised]], step: float, steps: int
    ) -> None:
        """Change the multipliers, and the step with them, in place. K stays orthogonal to V."""
        v = constraints.v
        k = constraints.k
        calls = [
            [cell.dual_pass(step, _RELAXATION, _REPEATS) for cell in cells] for cells in rounds
        ]
        affordable = math.prod(self.a.shape) // (_CONSTRAINT_COST * max(len(constraints.x), 1))
        k -= v @ (v.T @ k)
        needed = _LEAST_PASSES + steps // _STEPS_PER_PASS
        for _ in range(min(max(affordable, needed), _MOST_PASSES)):
            for together in calls:
                _at_once(together)
            k -= v @ (v.T @ k)


def _listed(multipliers: Entries) -> State:
    return dict(zip(("places_u", "places_v", "multipliers"), multipliers, strict=True))


def _rounds(constraints: Linearised, cells: list[list[slice]]) -> list[list[Linearised]]:
    """Return the cells in rounds, within each of which they share no row and no column."""
    return [
        [constraints.cell(row[(index + shift) % len(cells)]) for index, row in enumerate(cells)]
        for shift in range(len(cells))
    ]


def _at_once(calls: Iterable[Callable[[], Array | None]]) -> Any:
    """Make the calls on a thread each, and return the sum of what they give."""

    def run(call: Callable[[], Array | None]) -> Partial:
        totals = call()
        return Partial(totals=(0 if totals is None else totals,))

    jobs = list(calls)
    return jobs[0]() if len(jobs) == 1 else run_jobs(run, jobs, len(jobs)).totals[0]


def _frame(u: Array, v: Array, rank: int) -> _Frame | None:
    """Return X's frame, or None if a component has vanished.

    Triangular changes of basis keep U's columns in order of size, and small ones accurate.
    """
    least_pivot = 30 * math.sqrt(np.finfo(u.dtype).eps)
    upper, inverse, pivot = cholesky(v.T @ v, rank)
    if not pivot > least_pivot:
        return None
    u = u @ upper.T
    v = v @ inverse
    gram = u.T @ u
    _, to_q, pivot = cholesky(gram, rank)
    if not pivot > least_pivot:
        return None
    q = u @ to_q
    exact = v.astype(float, copy=False)
    excess = float(np.vdot(gram, exact.T @ exact - np.eye(len(gram))))
    return _Frame(u, v, q, to_q, (padded_dots(q, q)[0], padded_dots(v, v)[0]), excess)


def _moved(frame: _Frame, p: Array, k: Array) -> State:
    turn = k @ frame.to_q.T
    length = min(1, _LARGEST_TURN / max(math.sqrt(row_dots(turn.T, turn.T).max()), 1e-30))
    if length < 1:
        p = length * p
        turn = length * turn
    return {"u": frame.u + p, "v": frame.v + turn}


def _lift_cost(frame: _Frame, multipliers: Entries, x: Array) -> float:
    """Return about what `lift.lifted` would add to ‖A - X‖², judged by the working set alone.

    It adds a c̃ᵀ + r̃ bᵀ, where r̃ and c̃ are X's row and column sums at length 1. That is a
    tangent matrix, and on those the gradient is 2L once the steps have settled.
    """
    u, v = frame.u, frame.v
    sums = u @ (np.ones(len(v), v.dtype) @ v), v @ (np.ones(len(u), u.dtype) @ u)
    row_sums, column_sums = (np.maximum(side / (np.linalg.norm(side) or 1), 1e-15) for side in sums)
    rows, columns, values = multipliers._replace(values=-x).where(np.flatnonzero(x < 0))
    down, across = row_sums.take(rows), column_sums.take(columns)
    a = np.zeros_like(row_sums)
    b = np.zeros_like(column_sums)
    np.maximum.at(a, rows, np.where(across >= down, values / across, 0))
    np.maximum.at(b, columns, np.where(across < down, values / down, 0))
    left, right = np.column_stack([a, row_sums]), np.column_stack([column_sums, b])
    added = entries_at(multipliers.rows, multipliers.columns, left, right)
    return float(
        2 * (multipliers.values @ added) + a @ a + b @ b + 2 * (a @ row_sums) * (b @ column_sums)
    )
