"""How much of each part every sample holds, where the profiles are given.

This is convex, and each sample is solved exactly and on its own. Under least squares that is one
quadratic program. sample_solver.py has the other losses.
"""

from typing import NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array, even_slices, is_sparse, row_lengths
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.kernels.coordinate_descent import hals
from nlrm_cli.kernels.nnls import nnls, nonnegative_qp
from nlrm_cli.kernels.quadratic_models import Point
from nlrm_cli.model.losses.loss import Loss
from nlrm_cli.nmf.initializers.completion import even_amounts
from nlrm_cli.nmf.model import NmfModel
from nlrm_cli.nmf.sample_solver import MANY_PARTS, Samples
from nlrm_cli.storage.products import times, transposed_times
from nlrm_cli.table.labels import counted

# A Hessian squares the profiles' condition number. Past this one it keeps under eight digits, and
# the slower way through the profiles themselves takes over.
_ILL_CONDITIONED = 1e4
# Samples are solved in pieces that have so many entries in their Hessians, and in their data.
_HESSIAN_ENTRIES = 2**22
_DATA_ENTRIES = 2**18
# A given start gains this share of an even one, so that every part is in use and the loss finite.
_LIFT = 1e-3
# Next to nothing: the share of the noise within which a pole of the loss is smoothed.
_SMOOTHING = 1e-9


class Amounts(NamedTuple):
    values: Array  # (samples, rank)
    inexact: int  # how many samples did not settle


def solve_amounts(model: NmfModel, profiles: Array, start: Array | None = None) -> Amounts:
    """Return the amounts that minimise the model's loss under its constraint on them.

    `profiles` is (features, rank). A `start`, (samples, rank), only saves time.
    """
    profiles = np.ascontiguousarray(profiles, float)
    free = model.free_amounts
    if not (has_profile := profiles.any(axis=0)).all():
        free = free & has_profile
    is_ill_conditioned = _is_ill_conditioned(profiles / model.whitening.features, free)
    amounts = model.amounts.constraint.project(np.zeros(free.shape))  # those that are fixed
    if model.objective.is_least_squares:
        return Amounts(_by_least_squares(model, profiles, amounts, free, is_ill_conditioned), 0)
    first = even_amounts(model, profiles)
    if start is not None:
        first *= np.where(start.any(axis=1, keepdims=True), _LIFT, 1)
        first += start
    np.copyto(amounts, first, where=free)
    of_samples = amounts, free, model.noise.samples, model.layout.groups(len(amounts))
    shared = profiles, model.noise.features, model.objective.loss, is_ill_conditioned
    a = model.objective.a
    amounts, is_exact = a.map_lines(model.sample_side, _solve_block, of_samples, shared).stacked
    return Amounts(amounts, int((~is_exact).sum()))


def inexact_warnings(count: int) -> list[str]:
    message = (
        f"the amounts of {counted(count, 'sample')} did not settle and are not exact, since the "
        "parts are too much alike on the entries that they have; use fewer parts"
    )
    return [message] if count else []


def _is_ill_conditioned(profiles: Array, free: Array) -> bool:
    """Say whether the profiles are too much alike for their Gram matrix.

    Where samples may use different parts, a few of those with the most stand for all.
    """
    is_one_row_repeated = free.strides[0] == 0
    fullest = free[:1] if is_one_row_repeated else free[np.argsort(-free.sum(axis=1))[:10]]
    lengths = np.maximum(row_lengths(profiles.T), 1e-300)
    cosines = profiles.T @ profiles / lengths / lengths[:, None]
    spectra = (np.linalg.eigvalsh(cosines[parts][:, parts]) for parts in fullest if parts.any())
    return any(values[0] * _ILL_CONDITIONED**2 < values[-1] for values in spectra)


def _by_least_squares(
    model: NmfModel, profiles: Array, amounts: Array, free: Array, is_ill_conditioned: bool
) -> Array:
    """Add the free amounts to the fixed ones, in place. With profiles = Q R, each sample a needs
    only ‖R w - Qᵀa‖, so the data is read once."""
    q, r = np.linalg.qr(profiles)
    multiply = transposed_times if model.sample_side else times
    projections = multiply(model.objective.a, q)
    solve = _from_the_design if is_ill_conditioned else _from_the_gram_matrix
    for rows in even_slices(len(amounts), _HESSIAN_ENTRIES // model.rank):
        targets = projections[rows] - amounts[rows] @ r.T
        amounts[rows] += solve(r, targets, free[rows])
    return amounts


def _from_the_design(design: Array, targets: Array, free: Array) -> Array:
    problems = zip(targets, free, strict=True)
    return np.array([nnls(design * is_free, target) for target, is_free in problems])


def _from_the_gram_matrix(design: Array, targets: Array, free: Array) -> Array:
    cross = targets @ design
    gram = design.T @ design
    start = np.zeros(free.shape)
    if free.all() and len(gram) > MANY_PARTS:  # a start that is near spares most of the turns
        start = hals(start, cross, gram, len(gram))
    return nonnegative_qp(start, start @ gram - cross, gram, free)


def _solve_block(
    block: Block,
    start: Array,
    free: Array,
    noise: Array,
    groups: Array,
    profiles: Array,
    feature_noise: Array,
    loss: Loss,
    is_ill_conditioned: bool,
) -> Partial:
    """Stack the amounts of a block's rows, and whether each is exact."""
    amounts = start.copy()
    is_exact = np.ones(len(start), bool)
    stays_sparse = is_sparse(block.values) and loss.smooth and not is_ill_conditioned
    entries_in_a_row = block.values.nnz // len(start) + 1 if stays_sparse else len(profiles)
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        in_use = np.flatnonzero(free[members].any(axis=0) | start[members].any(axis=0))
        if not len(in_use):
            continue
        profiles_in_use = profiles.take(in_use, axis=1)
        most = min(_HESSIAN_ENTRIES // len(in_use) ** 2, _DATA_ENTRIES // entries_in_a_row)
        for piece in even_slices(len(members), most):
            rows = members[piece]
            places = np.ix_(rows, in_use)
            at = Point(start[places], noise[rows], profiles_in_use, feature_noise, loss, _SMOOTHING)
            samples = Samples(block.taking(rows), at, free[places], loss)
            amounts[places], is_exact[rows] = samples.solve(is_ill_conditioned)
    return Partial((amounts, is_exact))
