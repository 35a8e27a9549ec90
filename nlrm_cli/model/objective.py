"""What a solver minimises over X = U Vᵀ >= 0:

    Σ w_ij loss(x_ij, a_ij) + shrink * (the sum of the singular values of X / size)

`size` is the root of a rank-one estimate of the noise. Dividing by it makes the loss about equally
curved everywhere, and without that, first-order methods crawl.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.host.clock import Clock
from nlrm_cli.kernels.arrays import Array, FactorPair, Precision, even_slices, is_sparse
from nlrm_cli.kernels.blocks import Block, Folds, Form, Partial, stored_rows, with_stored
from nlrm_cli.kernels.factors import Svd, as_svd, svd
from nlrm_cli.kernels.quadratic_models import Point, row_losses
from nlrm_cli.kernels.sweep import Term, Totals, sweep
from nlrm_cli.model.losses import Loss
from nlrm_cli.storage.cleaning import Cleaning
from nlrm_cli.storage.local import LocalMatrix
from nlrm_cli.storage.matrix import Matrix
from nlrm_cli.storage.residuals import errors
from nlrm_cli.storage.sources.in_memory import ArraySource
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.weighted import WeightedSource
from nlrm_cli.storage.survey import Lines, survey
from nlrm_cli.storage.svd import truncated_svd

# The compiled core's stand-in for an infinite loss is above this, and no true loss is.
_INFINITE = 1e200
# float32 serves while the noise's factors are within this of 1.
_FLOAT32_RANGE = 1e9
_COSTLY_SWEEP = 1e8  # multiplications
# Above this share of nonzero entries, skipping the zeros saves little.
_MOST_DENSITY = 0.25
# A start is only a guess, and its SVD need not be exact.
_ROUGH_TOL = 1e-2


class Swept(NamedTuple):
    times_right: Array
    times_left: Array
    totals: Totals


@dataclass(frozen=True, eq=False)
class Objective:
    a: Matrix
    loss: Loss
    expected: FactorPair  # vectors whose outer product estimates A
    weights: FactorPair  # likewise its weights
    noise: FactorPair  # and 1 / (the weighted loss's second derivative)
    hole_count: int
    shrink: float = 0.0

    @classmethod
    def of(cls, a: Matrix, loss: Loss, rows: Lines, columns: Lines) -> "Objective":
        m, n = a.shape
        # The root mean square stands in where kept negative entries cancel a sum.
        row_means, column_means = (
            np.maximum(np.maximum(lines.sums, 0.01 * np.sqrt(lines.squares)), 1e-100)
            / np.maximum(length - lines.holes, 1)
            for lines, length in ((rows, n), (columns, m))
        )
        expected = row_means / (row_means.mean() if m else 1), column_means
        noise = loss.noise(expected, lambda: _typical_entry(a) if a.norm else 1.0)
        weights = _typical_weights(a) if a.weighted and a.norm else (np.ones(m), np.ones(n))
        noise = noise[0] / weights[0], noise[1] / weights[1]
        return cls(a, loss, expected, weights, noise, int(rows.holes.sum()))

    @property
    def is_least_squares(self) -> bool:
        """Whether this is the squared error of every entry and nothing else."""
        return self.loss.quadratic and not (self.a.holes or self.a.weighted or self.shrink)

    @cached_property
    def at_zero(self) -> float:
        """About the objective at X = 0: the size beside which a value is large or small."""
        if self.loss.quadratic and not self.a.weighted:
            return self.a.norm**2 / 2
        totals = (self.expected[side] ** self.loss.degree @ self.weights[side] for side in (0, 1))
        return float(math.prod(totals))

    @cached_property
    def sizes(self) -> FactorPair:
        """The roots of the noise's two factors, as columns by which to scale the factors."""
        return np.sqrt(self.noise[0])[:, None], np.sqrt(self.noise[1])[:, None]

    def whitened(self, u: Array, v: Array) -> Svd:
        """Return the SVD of u @ v.T where the noise is even."""
        return as_svd(u / self.sizes[0], v / self.sizes[1])

    @cached_property
    def least_precision(self) -> Precision:
        extremes = [extreme for side in self.noise for extreme in (side.max(), 1 / side.min())]
        return np.float32 if max(extremes) < _FLOAT32_RANGE else np.float64

    def costly(self, rank: int) -> bool:
        """Say whether a sweep takes long, and far longer than a step of NMF, which skips zeros."""
        entries = math.prod(self.a.shape)
        skips_zeros = self.entries_to_visit < entries and not self.is_least_squares
        return skips_zeros and entries * rank > _COSTLY_SWEEP

    @property
    def entries_to_visit(self) -> int:
        """How many entries a step of NMF needs.

        It goes by the values, and not by how they are stored, so that a dense and a sparse file of
        the same data get the same search.
        """
        entries = math.prod(self.a.shape)
        stored = self.a.nonzeros + self.hole_count
        skips_zeros = self.loss.at_zero and not self.a.weighted
        return stored if skips_zeros and stored < _MOST_DENSITY * entries else entries

    def narrowed(self, rows: Array, columns: Array, means: Array | None = None) -> "Objective":
        """Return the objective of only these lines, of a matrix that has all its own.

        `means` are in proportion to the columns' usual entries, where those should not be taken
        from the data.
        """
        cleaning = replace(self.a.cleaning, rows=rows, columns=columns)
        a = self.a.cleaned(cleaning)
        totals = survey(a)
        if not totals.holes:
            a = self.a.cleaned(replace(cleaning, holes=False))
        of_columns = totals.columns
        if means is not None:
            sums = np.maximum(means / (means.sum() or 1), 1e-12) * np.abs(totals.rows.sums).sum()
            of_columns = of_columns._replace(sums=sums, holes=np.zeros_like(sums))
        return Objective.of(a.with_sizes(*totals.sizes), self.loss, totals.rows, of_columns)

    def sampled(self, rows: Array) -> "Objective":
        """Return the objective of only these rows, which are sorted, gathered in memory."""
        is_chosen = np.isin(np.arange(self.a.shape[0]), rows)
        block = Block.stacked(self.a.map_reduce(_chosen_rows, (is_chosen,)).totals[0])
        source: Source = ArraySource(block.values)
        if block.weights is not None:
            source = WeightedSource(source, ArraySource(block.weights), False)
        a: Matrix = LocalMatrix(source, Cleaning(holes=self.a.holes), self.a.threads, 2**31)
        totals = survey(a)
        a = a.with_sizes(*totals.sizes)
        if block.folds:
            a = a.holding_out(block.folds)
        expected, weights, noise = (
            (of_rows[rows], of_columns)
            for of_rows, of_columns in (self.expected, self.weights, self.noise)
        )
        return Objective(a, self.loss, expected, weights, noise, totals.holes)

    def holding_out(self, folds: Folds) -> "Objective":
        return replace(self, a=self.a.holding_out(folds))

    def sweep(
        self,
        term: Term,
        factors: FactorPair,
        scale: float,
        probes: tuple[Array | None, Array | None],
        precision: Precision = np.float64,
    ) -> Swept:
        """Return G @ probes[1] and G.T @ probes[0], where G is the term at X and t is scale *
        noise.
        """
        rowwise, shared = (
            tuple(
                np.ascontiguousarray(array, precision)
                for array in (factor, noise, factor[:, :0] if probe is None else probe)
            )
            for factor, noise, probe in zip(factors, self.noise, probes, strict=True)
        )
        arguments = (*shared, self.loss, term, scale)
        swept = self.a.map_reduce(sweep, rowwise, arguments, Form(precision))
        (times_right,), (times_left, totals) = swept
        return Swept(times_right, times_left, Totals(*totals.tolist()))

    def row_losses(self, u: Array, v: Array, floor: float = 0.0) -> Array:
        """Return the loss of each row, with X raised to at least `floor` times the noise."""
        if not u.shape[1]:
            u, v = np.zeros((len(u), 1)), np.zeros((len(v), 1))
        with np.errstate(invalid="ignore"):
            swept = self.sweep(Term.VALUE, (u, v), floor, (None, np.ones((len(v), 1))))
        losses = swept.times_right[:, 0]
        return np.where(losses < _INFINITE, losses, np.inf)

    def total_loss(self, u: Array, v: Array) -> float:
        """Return the loss of nonnegative factors, from only a sparse matrix's stored entries if it
        can.
        """
        u, v = (np.ascontiguousarray(side, float) for side in (u, v))
        if self.is_least_squares:
            return errors(self.a, u, v).residual ** 2 / 2
        with np.errstate(invalid="ignore", over="ignore"):
            total = self.a.map_reduce(
                _total_loss, (u, self.noise[0]), (v, self.noise[1], self.loss, 0.0)
            ).totals[0]
        return float(total) if total < _INFINITE else math.inf

    def penalty(self, u: Array, v: Array) -> float:
        if not self.shrink or not u.shape[1]:
            return 0.0
        left, right = (
            np.asarray(np.linalg.qr(f / size, mode="r"))
            for f, size in zip((u, v), self.sizes, strict=True)
        )
        return self.shrink * float(svd(left @ right.T).s.sum())

    def surrogate(self) -> Matrix:
        """Return A whitened, with holes filled and extremes winsorized.

        Least squares on it gives a start under any loss.
        """
        if self.is_least_squares:
            return self.a
        rows, columns = (
            np.column_stack(side)
            for side in zip(self.expected, self.weights, self.noise, strict=True)
        )
        view = self.a.changed(_surrogate, (rows,), (columns, self.loss))
        return view.with_sizes(*survey(view).sizes)

    def rough_svd(self, rank: int, seed: int, clock: Clock) -> FactorPair:
        """Return u and v for which u @ v.T is near A, from a quick SVD of the surrogate."""
        rank = min(rank, *self.a.shape)
        start = truncated_svd(self.surrogate(), rank, _ROUGH_TOL, seed, clock.out_of_time)
        return start.u * self.sizes[0], start.v * self.sizes[1]


def _chosen_rows(block: Block, chosen: Array) -> Partial:
    return Partial(totals=([block.taking(np.flatnonzero(chosen))],))


def _total_loss(block: Block, *point: Any) -> Partial:
    return Partial(totals=(row_losses(block, Point(*point)).sum(),))


def _surrogate(block: Block, rows: Array, columns: Array, loss: Loss) -> Block:
    """Return a block of the surrogate.

    `rows` and `columns` hold the factors of the expected entries, weights and noise.
    """
    values = block.values
    folds = block.folds

    def whitened(a: Array, down: Array, across: Array) -> Array:
        def estimate(which: int) -> Array:
            return np.asarray(rows[:, which][down] * columns[:, which][across])

        expected = estimate(0)
        if folds:  # a zero stays one, whether held out or not, as it must in a sparse matrix
            a = np.where((folds.rows[down] == folds.columns[across]) & (a != 0), np.nan, a)
        a = loss.winsorized(np.where(np.isnan(a), expected, a), expected)
        if block.weights is not None:  # an entry of little weight is taken as expected
            a = expected + np.minimum(block.weights / estimate(1), 1) * (a - expected)
        return np.ascontiguousarray(a / np.sqrt(estimate(2)), values.dtype)

    if not is_sparse(values):
        return Block(
            whitened(values, np.arange(block.shape[0])[:, None], np.arange(block.shape[1]))
        )
    entries = np.empty_like(values.data)
    down = stored_rows(values)
    for some in even_slices(len(entries), 2**16):  # whole, the temporaries outweigh the matrix
        entries[some] = whitened(values.data[some], down[some], values.indices[some])
    return Block(with_stored(values, entries))


def _typical_entry(a: Matrix) -> float:
    """Return the geometric mean of the entries above zero, which outliers hardly move."""
    total, count = a.map_reduce(_logs_of_entries).totals
    return math.exp(total / count) if count else 1.0


def _logs_of_entries(block: Block) -> Partial:
    entries = block.values.data if is_sparse(block.values) else block.values
    positive = entries[entries > 0]
    return Partial(totals=(np.log(positive).sum(), len(positive)))


def _typical_weights(a: Matrix) -> FactorPair:
    """Return the weights' geometric means along each row and each column."""
    (rows,), (sums, counts) = a.map_reduce(_logs_of_weights)
    return np.exp(rows - rows.mean()), np.exp(sums / np.maximum(counts, 1))


def _logs_of_weights(block: Block) -> Partial:
    weights = block.tile(slice(None))[1]
    counts = weights > 0
    logs = np.log(weights, out=np.zeros_like(weights), where=counts)
    rows = logs.sum(axis=1) / np.maximum(counts.sum(axis=1), 1)
    return Partial((rows,), (logs.sum(axis=0), counts.sum(axis=0)))
