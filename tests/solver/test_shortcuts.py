"""Each shortcut is held to the plain sweep, and the sweep to its definition."""

import numpy as np
import pytest
from nlrm_cli.matrix import compiled
from nlrm_cli.solver.coasting import Coast
from nlrm_cli.solver.skimming import TURNS, Skim
from nlrm_cli.storage.sweep import sweep
from scipy import sparse
from support.matrices import assert_promises, counts, rng

from nlrm_cli import Table, approximate
from nlrm_cli.model.problem import open_problem
from nlrm_cli.settings import Settings
from nlrm_cli.solver.start import truncated_svd


def seldom_negative():
    random = rng(1)
    signal = random.gamma(0.5, size=(2000, 25)) @ random.gamma(0.5, size=(25, 500))
    return signal * random.gamma(8, 1 / 8, signal.shape)


def word_counts():
    random = rng(2)
    topics = random.gamma(0.3, size=(6, 5000)) / np.arange(1, 5001) ** 0.9
    rates = random.gamma(0.3, size=(2500, 6)) @ topics
    return sparse.csr_array(random.poisson(30 * rates).astype(float))


def assert_close(found, expected):
    assert np.linalg.norm(found - expected) <= 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("direct", [False, True])
def test_the_sweep_is_its_definition(kind, precision, direct):
    a = counts(900, 700) + np.eye(900, 700) + np.eye(900, 700, -200)
    u, v = rng(1).normal(size=(900, 5)), np.linalg.qr(rng(2).normal(size=(700, 5)))[0]
    with open_problem(Table(kind(a)), Settings()) as problem:
        found = sweep(problem.matrix, u, v, 3.0, precision, direct)
    negative, across = np.maximum(-u @ v.T, 0), np.eye(700) - v @ v.T
    assert_close(found.gv, (a + 3 * negative) @ v)
    assert_close(across @ found.gtu, across @ (a + 3 * negative).T @ u)
    assert_close(found.negative, np.linalg.norm(negative))
    assert_close(found.residual, np.linalg.norm(a - u @ v.T))


@pytest.mark.parametrize("bits", ["256", "512"])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    ("m", "n", "rank"),
    [(1, 1, 1), (49, 17, 3), (97, 48, 16), (203, 193, 33), (1301, 1250, 7), (150, 99, 81)],
)
def test_the_compiled_sweep_is_numpys(bits, kind, m, n, rank, monkeypatch):
    u, v = rng(1).normal(size=(m, rank)), rng(2).normal(size=(n, rank))
    monkeypatch.setenv("NLRM_VECTOR_BITS", bits)
    if not compiled.can_sweep(None, u.astype(np.float32)):
        pytest.skip("the compiled sweep needs a C compiler and an x86-64 processor with AVX2")
    with open_problem(Table(kind(counts(m, n) + 1)), Settings()) as problem:
        found = sweep(problem.matrix, u, v, 3.0, np.float32)
        monkeypatch.setenv("NLRM_VECTOR_BITS", "0")
        assert not compiled.can_sweep(None, u.astype(np.float32))
        plain = sweep(problem.matrix, u, v, 3.0, np.float32)
    for ours, theirs in zip(found, plain, strict=True):
        assert_close(ours, theirs)


def test_without_the_compiled_sweep_the_answer_is_as_good(monkeypatch):
    usual = approximate(counts(300, 200), 6).relative_residual
    monkeypatch.setenv("NLRM_VECTOR_BITS", "0")
    plain = assert_promises(counts(300, 200), approximate(counts(300, 200), 6), 6)
    assert plain == pytest.approx(usual, rel=1e-5)


def test_coasting_starts_from_the_plain_sweep():
    with open_problem(Table(seldom_negative()), Settings()) as problem:
        u, v, _ = truncated_svd(problem.matrix, 15, 1e-4, 0)
        plain = sweep(problem.matrix, u, v, 1e4, np.float64)
        found = Coast.of(problem.matrix, u, v).sweep(u, v, 1e4)
    assert plain.negative > 0
    for ours, theirs in zip(found, plain, strict=True):
        assert_close(ours, theirs)


def test_a_round_of_skimming_averages_to_the_plain_sweep():
    with open_problem(Table(word_counts()), Settings()) as problem:
        u, v, _ = truncated_svd(problem.matrix, 4, 1e-4, 0)
        plain, skim = sweep(problem.matrix, u, v, 1e3, np.float64), Skim.of(problem.matrix, u, v)
        turns = [skim.sweep(u, v, 1e3) for _ in range(TURNS)]
    assert_close(np.mean([turn.gv for turn in turns], axis=0), plain.gv)
    assert_close(np.mean([turn.gtu for turn in turns], axis=0), plain.gtu)
    assert_close(np.mean([turn.negative**2 for turn in turns]), plain.negative**2)


@pytest.mark.parametrize(
    ("shortcut", "make", "rank"), [(Coast, seldom_negative, 15), (Skim, word_counts, 4)]
)
def test_a_shortcut_saves_passes_and_costs_no_quality(shortcut, make, rank, monkeypatch):
    a = make()
    hurried = approximate(a, rank)
    monkeypatch.setattr(shortcut, "of", lambda *arguments: None)
    plain = approximate(a, rank)
    assert hurried.iterations < plain.iterations / 2
    assert assert_promises(a, hurried, rank) <= plain.relative_residual * (1 + 5e-5)
