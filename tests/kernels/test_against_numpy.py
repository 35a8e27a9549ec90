"""Each kernel, in each build that this processor can run, gives what plain NumPy gives."""

import numpy as np
import pytest
from scipy import optimize, sparse
from support.command import environment, nlrm
from support.matrices import assert_model_promises, counts, rng, with_holes

from nlrm_cli import approximate, parts
from nlrm_cli.kernels import core, signs
from nlrm_cli.kernels.blocks import Block, Folds, padded
from nlrm_cli.kernels.constraints import Linearised, merged
from nlrm_cli.kernels.coordinate_descent import hals, newton
from nlrm_cli.kernels.distinct import on_distinct
from nlrm_cli.kernels.factors import cholesky, padded_dots
from nlrm_cli.kernels.products import Entries, add_listed_products, entries_at, products
from nlrm_cli.kernels.quadratic_models import Point, derivatives
from nlrm_cli.kernels.sweep import Term, squared_errors, sweep
from nlrm_cli.kernels.tiled import Tiled
from nlrm_cli.model.losses import LOSSES

SHAPES = [(1, 1, 1), (7, 33, 3), (131, 70, 8), (65, 517, 21), (40, 45, 43)]


@pytest.fixture(params=[128, 256, 512])
def build(request, monkeypatch):
    monkeypatch.setenv("NLRM_VECTOR_BITS", str(request.param))
    assert core.vector_bits(), core.describe()
    if core.vector_bits() != request.param:
        pytest.skip("this processor cannot run that build")


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    return request.param


@pytest.fixture(params=SHAPES, ids=str)
def factors(request, dtype, build):
    m, n, rank = request.param
    return tuple(rng(side, rank).normal(0.3, 1, (side, rank)).astype(dtype) for side in (m, n))


def assert_close(actual, expected, dtype):
    within = 300 * np.finfo(dtype).eps * max(np.abs(expected).max(initial=0), 1)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=within)


def least_entries(u, v):
    scales = [rng(len(side)).uniform(1, 2, len(side)).astype(u.dtype) for side in (u, v)]
    compiled = signs.least_entries(
        padded(u), scales[0], range(len(u)), padded(v), scales[1], u.shape[1], (4, 8)
    )
    return signs.Lists(compiled.stacked[0]), compiled.totals[0], np.outer(*scales)


def test_the_scan_lists_the_least_entries_of_each_line(factors, dtype):
    u, v = factors
    by_row, by_column, scales = least_entries(u, v)
    x = np.minimum(u @ v.T * scales, 0)
    for lists, lines in (by_row, x), (by_column, x.T):
        length = lists.keys.shape[1]
        expected = np.sort(np.pad(lines, [(0, 0), (0, length)]))[:, :length]
        assert_close(lists.keys, expected, np.float32)
        assert_close(
            np.take_along_axis(lines, lists.indices, 1) * (lists.keys < 0), expected, np.float32
        )


def test_minima_and_shortfalls(factors, dtype):
    u, v = factors
    x = u @ v.T
    (down, across) = (rng(k).uniform(1, 2, len(f)).astype(dtype) for k, f in enumerate(factors))
    assert_close(signs.row_minima(u, v).stacked[0], x.min(axis=1), dtype)
    (rows,), (columns,) = signs.shortfalls(u, down, v, across)
    lack = np.maximum(-x, 0)
    to_column = across < down[:, None]
    assert_close(rows, (lack * ~to_column / across).max(axis=1), dtype)
    assert_close(columns.values, (lack * to_column / down[:, None]).max(axis=0), dtype)


def test_sparse_and_listed_products(factors, dtype):
    u, v = factors
    a = sparse.csr_array(counts(len(u), len(v)).astype(dtype))
    for actual, expected in zip(products(a, u, v), (a @ v, a.T @ u), strict=True):
        assert_close(actual, expected, dtype)
    assert_close(products(a, u, v, chained=True)[1], a.T @ (u + a @ v), dtype)
    listed = Entries(*(side.astype(np.int32) for side in a.tocoo().coords), a.data)
    av = np.zeros_like(padded(u))
    atu = np.zeros_like(padded(v))
    add_listed_products(listed, padded(u), padded(v), av, atu)
    assert_close(av, padded(a @ v), dtype)
    assert_close(atu, padded(a.T @ u), dtype)
    assert_close(entries_at(*listed[:2], u, v), (u @ v.T)[listed[:2]], dtype)


@pytest.mark.parametrize("shape", [(1, 1), (3, 70_000), (400, 900)], ids=str)
def test_tiled_products(shape, build, dtype):
    a = sparse.csr_array((counts(*shape) * (rng(1).random(shape) < 0.7)).astype(dtype))
    for given in a, sparse.csr_array(shape, dtype=dtype):
        tiled = Tiled.of(given)
        for width in 1, 13, 20, 40, 61:
            u, v = (rng(side).normal(0.3, 1, (side, width)).astype(dtype) for side in shape)
            for values, expected in zip(
                products(tiled, u, v), (given @ v, given.T @ u), strict=True
            ):
                assert_close(values, expected, dtype)
            assert_close(products(tiled, u, v, True)[1], given.T @ (u + given @ v), dtype)
    rows, columns = u[:, 0].copy(), v[:, 0].copy()
    values = products(Tiled.of(a).multiplied(rows, columns), None, v)[0]
    assert_close(values, rows[:, None] * (a @ (columns[:, None] * v)), dtype)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("loss", ["kl", "frobenius"])
def test_quadratic_models_from_tiles_are_those_of_the_dense_block(loss, side, build, dtype):
    a = with_holes(counts(131, 370), 0.1).astype(dtype)
    u, v = (rng(length).uniform(0.3, 1, (length, 11)).astype(dtype) for length in a.shape)
    at = Point(u, u[:, 0].copy(), v, v[:, 0].copy(), LOSSES[loss], 1e-3)
    of_tiles = derivatives(Block(Tiled.of(sparse.csr_array(a))), at, side, True)
    for ours, expected in zip(of_tiles, derivatives(Block(a), at, side, True), strict=True):
        assert_close(ours, expected, dtype)


def test_a_function_of_distinct_values_has_the_very_same_bits(build):
    values = np.concatenate([rng(1).poisson(2, 5000) / 3, rng(2).random(100_000), [np.nan, 0]])
    np.testing.assert_array_equal(on_distinct(np.log1p, values), np.log1p(values))


def test_small_algebra(factors, dtype):
    u = factors[0]
    rank = factors[0].shape[1]
    gram = u.T @ u + 5 * np.eye(rank, dtype=dtype)
    upper, inverse, _ = cholesky(gram, rank)
    assert_close(upper, np.linalg.cholesky(gram).T, dtype)
    assert_close(inverse @ upper, np.eye(rank), dtype)
    assert_close(padded_dots(padded(u), padded(u))[0], (u * u).sum(axis=1), dtype)


def test_coordinate_descent_solves_nonnegative_least_squares(factors, dtype):
    u = factors[0]
    basis = rng().standard_normal((300, u.shape[1]))
    samples = u @ basis.T
    gram = basis.T @ basis
    expected = [optimize.nnls(basis, sample)[0] for sample in samples]
    start = np.ones_like(u)
    hessians = np.tile(gram[np.triu_indices(len(gram))], (len(u), 1))
    assert_close(hals(start, samples @ basis, gram, 60), expected, dtype)
    assert_close(newton(start, start @ gram - samples @ basis, hessians, 0.0, 60), expected, dtype)


def test_dual_passes_solve_the_listed_constraints(build, dtype):
    u, v = (np.linalg.qr(rng(side).normal(0.3, 1, (side, 3)))[0].astype(dtype) for side in (30, 20))
    listed = merged(Entries.none(dtype), *least_entries(u, v)[:2]).multipliers
    rows, columns, multipliers = listed
    x, gains = np.empty((2, len(rows)), dtype)
    p = np.zeros_like(padded(u))
    k = np.zeros_like(padded(v))
    constraints = Linearised(*listed, x, gains, padded(u), padded(v), p, k)
    constraints.fill(padded(u), ((u * u).sum(axis=1), (v * v).sum(axis=1)))
    assert len(set(zip(rows, columns, strict=True))) == len(rows) > 30
    assert_close(x, (u @ v.T)[rows, columns], dtype)
    one_pass = constraints.dual_pass(1.0, 1.0, 1)
    for _ in range(3000):
        one_pass()
    # The conditions of Karush, Kuhn and Tucker for the shortest step that meets them all.
    dual = sparse.coo_array((multipliers, (rows, columns)), (30, 20))
    after = x + (p[:, :3] @ v.T + u @ k[:, :3].T)[rows, columns]
    assert (
        multipliers.min() >= 0 and after.min() > -1e-5 and np.abs(multipliers * after).max() < 1e-5
    )
    np.testing.assert_allclose(p[:, :3], dual @ v, atol=1e-4)
    np.testing.assert_allclose(k[:, :3], dual.T @ u, atol=1e-4)


@pytest.mark.parametrize("kind", ["dense", "sparse", "weighted", "held out"])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_sweep_of_each_loss(loss, kind, build, dtype, monkeypatch):
    a = with_holes(counts(131, 70), 0.1).astype(dtype)
    block = {
        "dense": Block(a),
        "sparse": Block(sparse.csr_array(a)),
        "weighted": Block(a, (rng().uniform(0.5, 2, a.shape) * (a == a)).astype(dtype)),
        "held out": Block(a, None, Folds(np.arange(131) % 10, np.arange(70) % 10)),
    }[kind]
    u, v = (rng(side).uniform(0.1, 1, (side, 5)).astype(dtype) for side in a.shape)
    noise = [rng(side).uniform(1, 2, side).astype(dtype) for side in a.shape]

    def everything():
        sweeps = [
            sweep(
                block,
                u - dtype(0.4) * (term is Term.DESCENT),
                noise[0],
                u,
                v,
                noise[1],
                v,
                LOSSES[loss],
                term,
                0.1,
            )
            for term in Term
        ]
        sweeps += [squared_errors(block, u, v)] if dtype is np.float64 and not block.folds else []
        return [array for swept in sweeps for array in (*swept.stacked, *swept.totals)]

    compiled = everything()
    monkeypatch.setenv("NLRM_VECTOR_BITS", "0")
    for sweeps, expected in zip(compiled, everything(), strict=True):
        assert_close(sweeps, expected, dtype)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("loss", LOSSES)
def test_with_no_compiled_core_the_answer_is_as_good(loss, kind, monkeypatch):
    def losses():
        result = approximate(kind(counts()), 3, loss=loss)
        fit = parts(kind(counts()), 3, loss=loss, refits=1)
        return assert_model_promises(counts(), result, loss), fit.report["loss"]["value"]

    compiled = losses()
    monkeypatch.setenv("NLRM_VECTOR_BITS", "0")
    assert losses() == pytest.approx(compiled, rel=2e-3)


def test_the_version_says_which_core_runs():
    assert "\ncompiled core: " in nlrm("--version").stdout
    assert "no compiled core" in nlrm("--version", env=environment(NLRM_VECTOR_BITS="0")).stdout
