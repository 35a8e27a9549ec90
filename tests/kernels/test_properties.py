"""Every entry point of the C core agrees with its NumPy twin, and stays inside its arrays.

`.ci/sanitize` runs these under AddressSanitizer and UBSan, which is what shows the second half.
A case takes `Inputs`, calls the kernel through its Python wrapper, and returns arrays to compare.
"""

import os
import re
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, note, settings, strategies
from scipy import sparse
from support.command import ROOT
from support.kernel_inputs import FINITE, POISONED, Inputs, inputs

from nlrm_cli.kernels import core, signs
from nlrm_cli.kernels.blocks import Block, Folds, padded
from nlrm_cli.kernels.constraints import Linearised, merged
from nlrm_cli.kernels.coordinate_descent import hals, newton
from nlrm_cli.kernels.distinct import on_distinct
from nlrm_cli.kernels.factors import cholesky, extrapolate_with_floor, padded_dots
from nlrm_cli.kernels.moments import moments
from nlrm_cli.kernels.nnls import nonnegative_qp
from nlrm_cli.kernels.products import add_listed_products, entries_at, products
from nlrm_cli.kernels.quadratic_models import Point, derivatives
from nlrm_cli.kernels.sweep import Term, listed_terms, squared_errors, sweep
from nlrm_cli.kernels.tiled import Tiled
from nlrm_cli.model.losses import LOSSES

EXAMPLES = int(os.environ.get("NLRM_EXAMPLES", 8))
CASES = {}


def case(*entry_points, only_float64=False):
    def register(function):
        def run(source):
            return function(replace(source, dtype=np.float64) if only_float64 else replace(source))

        CASES[function.__name__] = run, set(entry_points)
        return function

    return register


def compiled():
    return bool(core.vector_bits())


def any_loss(source):
    return LOSSES[source.random.choice(list(LOSSES))]


@case("cholesky")
def cholesky_factor(source):
    u = source.factor(source.m)
    gram = u.T @ u
    singular = cholesky(gram, source.rank)[2]
    assert not singular > 1.001
    gram += (gram.trace() or 1) * np.eye(source.rank, dtype=source.dtype)
    return cholesky(gram, source.rank)


@case("row_dots")
def dots_of_rows(source):
    x, y = (padded(source.factor(source.m)) for _ in range(2))
    return padded_dots(x, y) if compiled() else ((x * y).sum(axis=1), (x * y).sum(dtype=float))


@case("extrapolate")
def extrapolation(source):
    now, before = (source.factor(source.m, signed=False) for _ in range(2))
    return [extrapolate_with_floor(now, before, 0.75, 0.125)]


@case("sparse_products")
def products_of_compressed_rows(source):
    a = source.sparse_counts()
    u, v = source.factors()
    return *products(a, u, v), *products(a, None, v, chained=True)


@case("count_columns", "deal_to_tiles", "tiled_products", "tiled_multiplied")
def products_of_tiles(source):
    source = replace(source, n=source.n * (1 + source.seed % 4))
    a = source.sparse_counts()
    u, v = source.factors()
    rows, columns = source.scales(source.m), source.scales(source.n)
    if compiled():
        scaled = Tiled.of(a).multiplied(rows, columns)
    else:
        scaled = sparse.csr_array(a.toarray() * rows[:, None] * columns)
    return *products(scaled, u, v), *products(scaled, None, v, chained=True)


@case("listed_products", "listed_entries")
def products_of_listed_entries(source):
    entries = source.entries()
    u, v = map(padded, source.factors())
    sv = np.zeros_like(u)
    stu = np.zeros_like(v)
    add_listed_products(entries, u, v, sv, stu)
    return sv, stu, entries_at(entries.rows, entries.columns, u, v)


@case("distinct", only_float64=True)
def function_of_distinct_values(source):
    return [on_distinct(np.negative, source.counts(holes=True).ravel())]


@case("moments", "sparse_moments", only_float64=True)
def sums_of_lines(source):
    a = source.counts()
    layouts = a, a.T, a[::2], a[::-1, : source.n // 2], a[:, ::2], sparse.csr_array(a)
    return [total for values in layouts for total in moments(values)]


def lists_of_least_entries(source):
    """The lists of the rows and of the columns, and the matrix that they are of."""
    u, v = map(padded, source.factors())
    row_scales = source.scales(source.m)
    column_scales = source.scales(source.n)
    lengths = tuple(4 * source.random.integers(1, 5, 2))
    rows = range(source.m)
    scanned = signs.least_entries(u, row_scales, rows, v, column_scales, source.rank, lengths)
    x = u @ v.T * row_scales[:, None] * column_scales
    return signs.Lists(scanned.stacked[0]), scanned.totals[0], x


@case("least_entries")
def least_entries_of_each_line(source):
    """Of entries that tie any may be listed, so what the indices point at is compared."""
    by_row, by_column, x = lists_of_least_entries(source)
    outputs = []
    for lists, lines in (by_row, x), (by_column, x.T):
        listed = lists.keys < 0
        entries = lines[np.nonzero(listed)[0], lists.indices[listed]]
        if source.kind in FINITE:
            np.testing.assert_allclose(lists.keys[listed], entries, rtol=1e-6)
        outputs += [listed, entries]
    return outputs


@case("merge")
def working_set(source):
    by_row, by_column, _ = in_build(128, lists_of_least_entries, source)
    shares = int(source.random.integers(1, 4))
    listed = merged(source.entries(), by_row, by_column, shares).multipliers
    return listed.where(np.lexsort((listed.columns, listed.rows)))


@case("row_minima", "shortfalls")
def minima_and_shortfalls(source):
    u, v = source.factors()
    (rows,), (columns,) = signs.shortfalls(u, source.scales(source.m), v, source.scales(source.n))
    return signs.row_minima(u, v).stacked[0], rows, columns.values


@case("linearise", "dual_pass")
def hildreth_pass(source):
    """These are serial and have no twin in the package, so the NumPy form is here."""
    rows, columns, multipliers = entries = source.entries()
    q, v = map(padded, source.factors())
    leverages = [(side**2).sum(axis=1) + source.dtype(source.size**2) for side in (q, v)]
    p = np.zeros_like(q)
    k = np.zeros_like(v)
    multipliers /= source.dtype(source.size**2)
    if compiled():
        x, gains = np.empty((2, len(rows)), source.dtype)
        constraints = Linearised(*entries, x, gains, q, v, p, k)
        constraints.fill(q, leverages)
        constraints.dual_pass(1.0, 1.0, int(source.kind in POISONED))()
        return x, multipliers, p, k
    x = (q[rows] * v[columns]).sum(axis=1)
    add_listed_products(entries, q, v, p, k)
    in_a_run = -(-len(rows) // 4)
    for e in sorted(range(len(rows)), key=lambda e: e % in_a_run):
        i = rows[e]
        j = columns[e]
        excess = x[e] + p[i] @ v[j] + q[i] @ k[j]
        change = max(-excess / (leverages[0][i] + leverages[1][j]), -multipliers[e])
        multipliers[e] += change
        p[i] += change * v[j]
        k[j] += change * q[i]
    return x, multipliers, p, k


def any_block(source):
    a = source.counts(holes=True)
    folds = Folds(np.arange(source.m) % 3, np.arange(source.n) % 3, bool(source.seed % 2))
    weights = (source.scales(a.size).reshape(a.shape) * ~np.isnan(a)).astype(source.dtype)
    compressed = sparse.csr_array(a)
    backwards = source.random.permutation(source.n)
    blocks = [
        Block(a),
        Block(a, weights),
        Block(a, weights, folds),
        Block(compressed),
        Block(compressed, None, folds),
        Block(compressed[:, backwards]),  # whose columns SciPy leaves unsorted
    ]
    return blocks[source.random.integers(len(blocks))]


def positive_point(source):
    """Factors whose product is above zero, with their noise."""
    lift = source.dtype(source.size / 8)
    u, v = (side + lift for side in source.factors(signed=False))
    size = source.dtype(source.size)
    return u, size * source.scales(source.m), v, size * source.scales(source.n)


@case("sweep")
def sweep_of_a_loss(source):
    block = any_block(source)
    loss = any_loss(source)
    u, row_noise, v, column_noise = positive_point(source)
    outputs = []
    for term in Term:
        swept = sweep(block, u, row_noise, u, v, column_noise, v, loss, term, 0.25)
        outputs += [swept.stacked[0], swept.totals[0], *swept.totals[1]]
    return outputs


@case("listed_terms")
def terms_of_listed_entries(source):
    a = source.counts(holes=True).ravel()
    loss = any_loss(source)
    x, noise = (source.dtype(source.size**2) * source.scales(len(a)) for _ in range(2))
    return [listed_terms(loss, term, x, a, noise) for term in Term if term is not Term.DESCENT]


@case("tiled_terms")
def quadratic_models_of_tiles(source):
    source = replace(source, n=source.n or 1, rank=min(source.rank, 17) or 1)
    a = source.sparse_counts()
    loss = LOSSES[source.random.choice(["kl", "frobenius"])]
    point = Point(*positive_point(source), loss, 2.0**-10)
    block = Block(Tiled.of(a) if compiled() else a)
    return [total for side in (0, 1) for total in derivatives(block, point, side, True)]


@case("squared_errors", only_float64=True)
def errors_of_leading_components(source):
    a = source.counts(holes=True)
    block = Block(sparse.csr_array(a) if source.seed % 2 else a)
    summed = squared_errors(block, *source.factors())
    return *summed.stacked, *summed.totals


@case("hals")
def hals_passes(source):
    u, v = source.factors(signed=False)
    return [hals(u, source.counts() @ v, v.T @ v, 2) @ v.T]


def poisson_models(source):
    """Amounts, gradients and Hessians under KL. A sample with few counts has a singular Hessian."""
    source = replace(source, m=min(source.m, 33), n=min(source.n, 65))
    x, profiles = source.factors(signed=False)
    a = source.counts()
    fit = x @ profiles.T + source.dtype(source.size**2)
    gradients = (1 - a / fit) @ profiles
    hessians = (profiles.T * (a / fit / fit)[:, None]) @ profiles
    return x, gradients, hessians


def quadratic_cost(step, gradients, hessians):
    return np.einsum("ik,ik->i", gradients + np.einsum("ikl,il->ik", hessians, step) / 2, step)


@case("newton")
def newton_passes(source):
    x, gradients, hessians = poisson_models(source)
    triangles = hessians[:, *np.triu_indices(source.rank)]
    moved = newton(x, gradients, triangles, 0.125, 2)
    return [quadratic_cost(moved - x, gradients, hessians)]


@case("nonnegative_qp", only_float64=True)
def exact_programs(source):
    """A singular program has many solutions, so their costs are compared."""
    x, gradients, hessians = poisson_models(replace(source, m=min(source.m, 9)))
    free = source.random.random(x.shape) < source.random.choice([0.7, 1])
    x *= source.random.random(x.shape) < source.random.choice([0, 0.5, 1])
    moved = nonnegative_qp(x, gradients, hessians, free)
    np.testing.assert_array_equal(moved[~free], x[~free])
    if source.kind in FINITE:
        after = gradients + np.einsum("ikl,il->ik", hessians, moved - x)
        rounding = 1e-8 * (np.abs(gradients).max(initial=0) + source.size)
        assert (moved >= 0).all()
        assert (after[free] >= -rounding).all()
        assert (np.abs(after[free & (moved > 0)]) <= rounding).all()
    return [quadratic_cost(moved - x, gradients, hessians)]


def vector_widths():
    return [bits for bits in (128, 256, 512) if bits <= core.vector_bits()]


def in_build(bits, run, source):
    with mock.patch.dict(os.environ, NLRM_VECTOR_BITS=str(bits)), np.errstate(all="ignore"):
        return run(source)


def assert_alike(actual, expected, dtype):
    expected = np.asarray(expected, float)
    size = np.nanmax(np.abs(expected), initial=0)
    within = 2000 * np.finfo(dtype).eps * size
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=0, atol=within)


@pytest.mark.parametrize("name", CASES)
@settings(
    max_examples=EXAMPLES,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.generate],  # shrinking takes minutes, and a seed has no simpler form
    suppress_health_check=list(HealthCheck),
)
@given(sources=strategies.tuples(*map(inputs, FINITE + POISONED)))
def test_each_build_agrees_with_numpy(name, sources):
    run, _ = CASES[name]
    for source in sources:
        note(source)
        builds = [in_build(bits, run, source) for bits in vector_widths()]
        if source.kind in FINITE:
            expected = in_build(0, run, source)
            for actual in builds:
                for ours, theirs in zip(actual, expected, strict=True):
                    assert_alike(ours, theirs, source.dtype)


def test_the_cases_reach_every_entry_point():
    text = "".join(path.read_text() for path in (ROOT / "nlrm_cli/kernels/c").glob("*.c"))
    unreached = set(re.findall(r"EXPORT int (\w+)", text)) - {"vector_bits"}
    source = Inputs(33, 65, 9, np.float32, "ordinary", 0)
    for run, entry_points in CASES.values():
        with mock.patch.object(core, "bind", wraps=core.bind) as bind:
            run(source)
        assert entry_points <= {call.args[0] for call in bind.call_args_list}
        unreached -= entry_points
    assert not unreached


def test_a_row_of_more_columns_than_narrow_tiles_could_number():
    n = 160 * 2**15 + 500
    a = sparse.csr_array((np.ones(n, np.float32), np.arange(n), [0, n]))
    column_sums = products(Tiled.of(a), np.ones((1, 1), np.float32), None)[1]
    assert (column_sums == 1).all()
