import numpy as np
import pytest
from support.matrices import counts, distance, planted, rng

from nlrm_cli import OptionError, approximate, spectrum


@pytest.mark.parametrize("noise", [0, 0.001, 0.005, 0.01])
@pytest.mark.parametrize("rank", [10, 20, 40])
@pytest.mark.parametrize("shape", [(100, 80), (200, 160), (500, 400)])
def test_the_true_rank_of_the_papers_products_is_named(shape, rank, noise):
    a = planted(*shape, rank) + rng(rank).normal(0, noise, shape)
    assert spectrum(a, rank + 10, negative="keep").suggested_rank == rank
    assert spectrum(a, negative="keep").suggested_rank == rank


@pytest.mark.parametrize("shape", [(100, 80), (30, 30), (200, 12), (40, 300), (8, 6)])
@pytest.mark.parametrize("seed", range(3))
def test_uniform_noise_has_no_rank_above_one(shape, seed):
    assert spectrum(rng(seed).random(shape)).suggested_rank in (None, 1)


def test_a_smooth_decay_suggests_nothing():
    assert spectrum(np.diag(0.9 ** np.arange(40)), 20).suggested_rank is None


def test_the_figures_are_those_of_the_leading_components():
    result = approximate(counts(), 6)
    answer = spectrum(result)
    partial = [(result.U[:, :j] * result.s[:j]) @ result.Vt[:j] for j in range(1, 7)]
    assert answer.relative_residuals == pytest.approx([distance(counts(), x) for x in partial])
    assert answer.shares == pytest.approx(result.s**2 / np.linalg.norm(partial[-1]) ** 2)
    assert answer.singular_values == pytest.approx(spectrum(counts(), 6).singular_values)
    with pytest.raises(OptionError, match="needs the matrix"):
        spectrum(result, cross_validate=True)


def test_holes_do_not_hide_the_rank():
    a = planted(80, 60, 4) + rng().normal(0, 0.005, (80, 60))
    a[rng(1).random(a.shape) < 0.1] = np.nan
    assert spectrum(a, missing="fit", negative="keep").suggested_rank == 4
