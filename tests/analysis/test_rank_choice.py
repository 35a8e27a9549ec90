import numpy as np
import pytest
from support.matrices import assert_promises, counts, planted, rng

from nlrm_cli import InputError, OptionError, approximate, cross_validate, spectrum


def planted_problem(seed, noise):
    random = rng(seed, 7)
    m, n, rank = random.integers([60, 60, 2], [300, 200, 13])
    signal = random.gamma(0.7, 3, (m, rank)) @ random.gamma(0.7, 3, (rank, n))
    if noise == "poisson":
        return random.poisson(signal), rank
    return signal + random.normal(0, 0.2 * signal.std(), signal.shape), rank


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_auto_finds_the_planted_rank(noise):
    problems = [planted_problem(seed, noise) for seed in range(20)]
    ranks = [approximate(a, "auto", negative="keep").rank - rank for a, rank in problems]
    assert sum(abs(miss) <= 1 for miss in ranks) >= 18


@pytest.mark.parametrize("shape", [(100, 80), (40, 300), (50, 40)])
def test_auto_picks_rank_one_on_uniform_noise(shape):
    assert approximate(rng().random(shape), "auto").rank == 1


def test_the_choice_is_explained_seeded_and_the_same_everywhere():
    a, _ = planted_problem(3, "poisson")
    choice = approximate(a, "auto", seed=5).report["rank_choice"]
    assert "held-out" in choice["reason"]
    assert choice == cross_validate(a, seed=5).report != cross_validate(a, seed=6).report
    assert choice == spectrum(a, 3, cross_validate=True, seed=5).report["cross_validation"]


def test_auto_works_around_holes_and_on_exact_data():
    a = planted(90, 70, 5)
    assert approximate(a, "auto").rank == 5
    a[rng().random(a.shape) < 0.2] = np.nan
    assert approximate(a, "auto", missing="fit").rank == 5


def test_too_little_data_to_hold_out_is_refused():
    with pytest.raises(InputError, match="give `rank` a number"):
        approximate(np.ones((1, 9)), "auto")


@pytest.mark.parametrize("target", [0.9, 0.4, 0.25, 0.05])
def test_a_target_gives_the_least_rank_that_meets_it(target):
    result = approximate(counts(), target_residual=target)
    assert assert_promises(counts(), result, result.rank) <= target
    assert result.rank == 1 or approximate(counts(), result.rank - 1).relative_residual > target


def test_a_limit_does_not_change_which_rank_a_target_gives():
    ranks = {approximate(counts(), target_residual=0.25, max_iter=n).rank for n in (1, 5000)}
    assert len(ranks) == 1


def test_a_target_out_of_reach_is_refused():
    with pytest.raises(OptionError, match="raise `target_residual`"):
        approximate(rng().normal(size=(8, 6)), target_residual=0.01, negative="keep")


def test_uncertainties_show_sources_that_no_other_species_predicts():
    signal = rng().gamma(2, size=(120, 4)) @ np.c_[np.eye(4), np.full((4, 3), 1e-3)]
    a = np.abs(signal + rng(1).normal(0, 0.05, signal.shape))
    assert approximate(a, "auto").rank == 1
    result = approximate(a, "auto", uncertainty=np.full(a.shape, 0.05))
    assert result.rank == 4 and "whose Q is near" in result.report["rank_choice"]["reason"]
