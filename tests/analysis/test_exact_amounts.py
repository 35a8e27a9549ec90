"""Amounts are the true minimum of each sample's loss, however alike the parts are."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog, nnls
from support.matrices import counts, loss_of, rng, with_holes

from nlrm_cli import parts, transform
from nlrm_cli.nmf import sample_solver


def spectra(count, width=0.3):
    profiles = np.exp(
        -(((np.linspace(0, 1, 120) - np.linspace(0.2, 0.8, count)[:, None]) / width) ** 2) / 2
    )
    return profiles / profiles.sum(axis=1, keepdims=True)


def result_with(profiles, **model):
    shell = parts(
        rng().random((12, profiles.shape[1])),
        len(profiles),
        refits=0,
        starts=1,
        max_iter=1,
        **model,
    )
    return replace(shell, H=profiles)


def mixtures(profiles, noise):
    shape = 25, len(profiles)
    clean = 1e4 * rng(1).random(shape) * (rng(2).random(shape) < 0.7) @ profiles + 0.1 * profiles[0]
    return clean * (1 + noise * rng(3).uniform(-1, 1, clean.shape))


@pytest.mark.parametrize("bits", ["", "0"])
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("count", "width"), [(6, 0.3), (10, 0.3), (10, 0.1)])
def test_overlapping_spectra_agree_with_scipy(count, width, noise, bits, monkeypatch):
    monkeypatch.setenv("NLRM_VECTOR_BITS", bits)
    profiles = spectra(count, width)
    a = mixtures(profiles, noise)
    transformed = transform(result_with(profiles), a)
    expected = [nnls(profiles.T, row)[0] for row in a]
    np.testing.assert_allclose(
        transformed.coordinates, expected, rtol=0, atol=1e-6 * np.max(expected)
    )
    assert not transformed.report["warnings"]


@pytest.mark.parametrize("holes", [0, 0.1])
@pytest.mark.parametrize("loss", ["frobenius", "kl", "l1"])
@pytest.mark.parametrize("count", [6, 10])
def test_exact_data_gives_its_amounts_back_under_every_loss(count, loss, holes):
    profiles = spectra(count)
    a = mixtures(profiles, 0)
    transformed = transform(result_with(profiles, loss=loss), with_holes(a, holes), missing="fit")
    expected = [nnls(profiles.T, row)[0] for row in a]
    np.testing.assert_allclose(
        transformed.coordinates, expected, rtol=0, atol=1e-5 * np.max(expected)
    )
    assert not transformed.report["warnings"]


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_amounts_under_kl_meet_the_conditions_of_a_minimum(kind):
    profiles = spectra(6)
    a = rng().poisson(mixtures(profiles, 0) / 100)
    transformed = transform(result_with(profiles, loss="kl"), kind(a)).coordinates
    gradients = (1 - a / np.maximum(transformed @ profiles, 1e-300)) @ profiles.T
    assert gradients.min() > -1e-8 and np.abs(gradients[transformed > 0]).max() < 1e-8


def test_amounts_under_the_absolute_error_are_the_linear_programs():
    profiles = spectra(6)
    a = mixtures(profiles, 0.05)[:5]
    transformed = transform(result_with(profiles, loss="l1"), a).coordinates
    sides = np.hstack([profiles.T, np.eye(120), -np.eye(120)])
    cost = [0] * 6 + [1] * 240
    least = sum(linprog(cost, A_eq=sides, b_eq=row).fun for row in a)
    assert loss_of(a, transformed @ profiles, "l1") == pytest.approx(least, rel=1e-7)


def test_amounts_that_do_not_settle_are_owned_up_to(monkeypatch):
    result = parts(counts(), 3, loss="kl", refits=0, starts=1)
    monkeypatch.setattr(sample_solver, "_MOST_STEPS", 1)
    assert "not exact" in transform(result, counts()).report["warnings"][0]


@pytest.mark.parametrize("bits", ["", "0"])
@pytest.mark.parametrize(
    ("features", "count", "depth"), [(83, 30, 30), (96, 60, 5), (20, 40, 3), (96, 30, 1)]
)
def test_a_sample_with_fewer_counts_than_parts_gets_its_optimum(
    features, count, depth, bits, monkeypatch
):
    monkeypatch.setenv("NLRM_VECTOR_BITS", bits)
    random = rng()
    profiles = random.dirichlet(np.full(features, 0.1), count)
    shares = random.dirichlet(np.full(count, 0.1), 100 if bits else 1500)
    a = random.multinomial(depth, shares @ profiles)
    fit = parts(a, known=profiles, loss="kl", axis="rows")
    gradients = (1 - a / np.maximum(fit.W @ profiles, 1e-300)) @ profiles.T
    assert gradients.min() > -1e-8
    assert np.abs(gradients[fit.W > 0]).max() < 1e-8
    assert not fit.warnings
