"""Products and derivatives where each batch of rows has a part that only it may use.

U is compact: it has a column for each shared part, and a last one with every row's amount of its
own batch's part. V has a column for each shared part, and then one for each batch. So a pass over
the data costs about the same with a hundred batches as with two.
"""

import numpy as np

from nlrm_cli.kernels.arrays import Array, Values, is_sparse, row_dots
from nlrm_cli.kernels.blocks import Block, Partial
from nlrm_cli.kernels.coordinate_descent import triangle_places
from nlrm_cli.kernels.products import products
from nlrm_cli.kernels.quadratic_models import (
    Derivatives,
    Point,
    beyond_zeros,
    derivatives,
    skips_zeros,
)


def are_few(batches: int) -> bool:
    """Say whether a column for each batch's part costs less than laying the data out by batch."""
    return batches <= 8


def expanded(u: Array, batches: Array, count: int) -> Array:
    """Return a compact U with a column for each of the `count` batches' own parts."""
    shared = u.shape[1] - 1
    whole = np.zeros((len(u), shared + count), u.dtype)
    whole[:, :shared] = u[:, :shared]
    whole[np.arange(len(u)), shared + batches] = u[:, shared]
    return whole


def parts_of_batches(shared: int, batches: Array) -> Array:
    """Return the columns of V that each of these batches uses, as rows."""
    return np.column_stack([np.tile(np.arange(shared), (len(batches), 1)), shared + batches])


def times(block: Block, batches: Array, shared: Array, of_batches: Array) -> Partial:
    """Stack the compact A V, given V's shared columns and, as rows, the batches' own."""
    a = block.values
    if is_sparse(a):
        last = _side_by_side(a, batches, len(of_batches)) @ of_batches.ravel()
    else:
        last = row_dots(a, of_batches[batches])
    return Partial((np.column_stack([products(a, None, shared)[0], last]),))


def transposed_times(block: Block, u: Array, batches: Array, count: int) -> Partial:
    """Add up Aᵀ U, for the shared parts and for the batches' own."""
    a = block.values
    if is_sparse(a):
        of_batches = (u[:, -1] @ _side_by_side(a, batches, count)).reshape(count, -1).T
    else:
        of_batches = a.T @ expanded(u[:, -1:], batches, count)
    return Partial(totals=(products(a, u[:, :-1], None)[1], of_batches))


def batch_derivatives(
    block: Block, batches: Array, at: Point, side: int, with_loss: bool
) -> Derivatives:
    """Return the derivatives in the rows of the compact U, or on side 1 in those of V."""
    if are_few(at.v.shape[1] - at.u.shape[1] + 1):
        return _with_every_part(block, batches, at, side, with_loss)
    present, places = np.unique(batches, return_inverse=True)
    parts = parts_of_batches(at.u.shape[1] - 1, present)
    v_of_batches = np.ascontiguousarray(at.v[:, parts].transpose(1, 0, 2))
    zeros_are_linear = skips_zeros(block, at.loss) and at.loss.at_zero == (1.0, 0.0)
    find = _all_at_once if zeros_are_linear else _batch_by_batch
    each = find(block, places, at, v_of_batches, side, with_loss)
    return _added_up(each, parts, at.v.shape[1]) if side else each


def _side_by_side(values: Values, batches: Array, count: int) -> Values:
    """Return a sparse block with each batch's rows moved into columns of their own."""
    m, n = values.shape
    columns = values.indices + np.repeat(batches * n, np.diff(values.indptr)).astype(np.int32)
    return type(values)((values.data, columns, values.indptr), shape=(m, n * count))


def _with_every_part(
    block: Block, batches: Array, at: Point, side: int, with_loss: bool
) -> Derivatives:
    shared = at.u.shape[1] - 1
    rank = at.v.shape[1]
    u = expanded(at.u, batches, rank - shared)
    in_all = derivatives(block, at._replace(u=u), side, with_loss)
    if side:
        return in_all
    parts = parts_of_batches(shared, np.arange(rank - shared))
    return Derivatives(
        np.take_along_axis(in_all.gradients, parts[batches], axis=1),
        np.take_along_axis(in_all.hessians, _pairs_of(parts, rank)[batches], axis=1),
        in_all.loss,
    )


def _pairs_of(parts: Array, rank: int) -> Array:
    """Return where the pairs of each row's parts lie in a packed Hessian of all the parts."""
    first, second = np.triu_indices(parts.shape[1])
    return np.asarray(triangle_places(rank)[parts[:, first], parts[:, second]])


def _all_at_once(
    block: Block, places: Array, at: Point, v_of_batches: Array, side: int, with_loss: bool
) -> Derivatives:
    """Return the derivatives of all batches from one pass. Side by side, the batches' stored
    entries are one sparse block with a V of their own.

    A zero costs x, so the zeros of a batch add only the sums of its U and its V.
    """
    count, n, rank = v_of_batches.shape
    wide = _side_by_side(block.values, places, count)
    stacked = at._replace(v=v_of_batches.reshape(-1, rank))
    gradients, hessians, loss = beyond_zeros(wide, stacked, side, with_loss)
    sums_of_v = v_of_batches.sum(axis=1, dtype=float)
    sums_of_u = np.column_stack([np.bincount(places, column, count) for column in at.u.T])
    gradients += np.repeat(sums_of_u, n, axis=0) if side else sums_of_v[places]
    loss += float(np.vdot(sums_of_u, sums_of_v)) if with_loss else 0.0
    return Derivatives(gradients, hessians, loss)


def _batch_by_batch(
    block: Block, places: Array, at: Point, v_of_batches: Array, side: int, with_loss: bool
) -> Derivatives:
    members = [np.flatnonzero(places == place) for place in range(len(v_of_batches))]
    each = []
    for rows, v in zip(members, v_of_batches, strict=True):
        point = at._replace(u=at.u[rows], row_noise=at.row_noise[rows], v=v)
        each.append(derivatives(block.taking(rows), point, side, with_loss))
    order = slice(None) if side else np.argsort(np.concatenate(members))
    return Derivatives(
        np.concatenate([batch.gradients for batch in each])[order],
        np.concatenate([batch.hessians for batch in each])[order],
        sum(batch.loss for batch in each),
    )


def _added_up(each: Derivatives, parts: Array, rank: int) -> Derivatives:
    """Turn the derivatives in each batch's V, one below the other, into those in the whole V."""
    return Derivatives(
        _into_columns(each.gradients, parts, rank),
        _into_columns(each.hessians, _pairs_of(parts, rank), rank * (rank + 1) // 2),
        each.loss,
    )


def _into_columns(terms: Array, columns: Array, width: int) -> Array:
    """Add each batch's terms to the `columns` that its row there names."""
    terms = terms.reshape(len(columns), -1, columns.shape[1])
    is_shared = (columns == columns[0]).all(axis=0)
    total = np.zeros((terms.shape[1], width))
    total[:, columns[0, is_shared]] = terms.sum(axis=0)[:, is_shared]
    total[:, columns[:, ~is_shared]] = terms[..., ~is_shared].transpose(1, 0, 2)
    return total
