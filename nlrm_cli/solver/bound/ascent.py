"""Better multipliers for the bound, which is concave in them, by projected supergradient ascent:

    L ← max(L + β (L - L_before) - t SVD_r(A + L), 0),  with t = 0.8 / (1 + k / 10) at step k

Every L >= 0 gives a true bound, so the SVD need only be tracked, by one step of subspace iteration
each time. L stays sparse: it gains only the worst entries of each row and column.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, Precision, row_lengths
from nlrm_cli.kernels.blocks import padded
from nlrm_cli.kernels.constraints import merged
from nlrm_cli.kernels.factors import eigh, qr
from nlrm_cli.kernels.products import Entries, entries_at
from nlrm_cli.options.settings import Settings
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.products import chained_products
from nlrm_cli.storage.signs import least_entries

_MOMENTUM = 0.3
# A whole first step overshoots, and takes two more to recover.
_FIRST_STEP = 0.8
_NEW_IN_A_LINE = 4
# A gap under this many tolerances is not worth a pass, nor one under this share whatever they are.
_GAP_IN_TOLERANCES = 50
_SMALL_GAP = 1e-3
# The ascent ends when a step closes less of the gap than this many tolerances, on average over a
# few steps, since it is not monotone. Below the default tolerance, the window widens.
_WORTHWHILE = 25
_WINDOW = 2
_MOST_STEPS = 400


class Ascent(NamedTuple):
    multipliers: Entries  # in row order
    basis: Array
    estimate: float  # of the bound, from above


def ascend(
    a: Matrix,
    multipliers: Entries | None,
    basis: Array,
    rank: int,
    residual: float,
    known: float,
    tol: float,
    precision: Precision,
    out_of_time: Callable[[], bool],
) -> Ascent:
    """Return the best multipliers that the ascent meets.

    `residual` is that of the answer, which the bound cannot pass, and `known` is the SVD's.
    """
    small_gap = max(_SMALL_GAP, _GAP_IN_TOLERANCES * tol) * residual
    now = multipliers or Entries.none()
    now = now.where(np.flatnonzero(now.values > 0))
    before = now.values
    now = now._replace(values=now.values.astype(float))
    if multipliers and residual - known <= small_gap:
        return Ascent(_in_row_order(now), basis, known)
    patience = _WINDOW * max(round(math.sqrt(Settings.tol / tol)), 1)
    basis = qr(basis)[0]
    estimates = [-math.inf] * min(patience, _MOST_STEPS)
    best = Ascent(now, basis, -math.inf)
    for step in range(_MOST_STEPS):
        u, basis, captured = _leading(a, now, basis, rank, precision)
        estimate = math.sqrt(max(a.norm**2 - captured, 0))
        if estimate > best.estimate:
            best = Ascent(now, basis, estimate)
        estimates.append(best.estimate)
        window = patience + step // 4
        slow = best.estimate - estimates[-window - 1 :][0] < window * _WORTHWHILE * tol * residual
        gap = residual - best.estimate
        if slow or gap <= small_gap or out_of_time():
            break
        now, before = _stepped(a, now, before, (u, basis[:, :rank]), _FIRST_STEP / (1 + step / 10))
    return best._replace(multipliers=_in_row_order(best.multipliers))


def _in_row_order(multipliers: Entries) -> Entries:
    positive = multipliers.where(np.flatnonzero(multipliers.values > 0))
    return positive.where(np.argsort(positive.rows, kind="stable"))


def _leading(
    a: Matrix, plus: Entries, basis: Array, rank: int, precision: Precision
) -> tuple[Array, Array, float]:
    """Return U, V and the sum of the r largest σ² of Q Qᵀ(A + L), where Q spans (A + L) @ basis."""
    image, product = chained_products(a, basis, precision, plus)
    gram = basis.T @ product
    if not np.diag(gram).max() > 0:  # L has cancelled A, as it can where no entry is above zero
        return np.zeros_like(image[:, :rank]), basis, 0.0
    rounding = 10 * float(np.finfo(precision).eps)
    lengths = np.sqrt(np.maximum(np.diag(gram), 10 * rounding**2 * gram.max()))
    values, vectors = eigh((gram + gram.T) / 2 / lengths / lengths[:, None])
    to_q = vectors / lengths[:, None] / np.sqrt(np.maximum(values, rounding))
    projected = product @ to_q
    squares, rotation = eigh(projected.T @ projected)
    s = np.sqrt(np.maximum(squares, 1e-28 * squares[0]))
    u = image @ (to_q @ rotation[:, :rank] * s[:rank]).astype(precision)
    v = projected @ rotation
    return u, v / np.maximum(row_lengths(v.T), 1e-14 * s[0]), float(squares[:rank].sum())


def _stepped(
    a: Matrix, now: Entries, before: Array, x: tuple[Array, Array], length: float
) -> tuple[Entries, Array]:
    """Return the next L, and the present one's values in the same places."""
    rank = x[0].shape[1]
    dtype = x[0].dtype
    u, v = (padded(side, dtype) for side in x)
    scales = np.ones(len(u), dtype), np.ones(len(v), dtype)
    lists = least_entries(a, u, v, scales, rank, (_NEW_IN_A_LINE, _NEW_IN_A_LINE))
    # Merging carries one number along with each entry, so let that be its place in the old list.
    places = np.where(now.values > 0, np.arange(1.0, len(before) + 1), 0)
    joined = merged(now._replace(values=places), *lists).multipliers
    old = joined.values.astype(np.intp)
    values = np.append(0, now.values).take(old)
    before = np.append(0, before).take(old)
    supergradient = -entries_at(joined.rows, joined.columns, u, v)
    moved = values + _MOMENTUM * (values - before) + length * supergradient
    return joined._replace(values=np.maximum(moved, 0)), values
