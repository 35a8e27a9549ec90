import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.matrices import assert_promises, counts, digits, distance, planted, product, with_holes

from nlrm_cli import InputError, OptionError, approximate


@pytest.mark.parametrize("seed", range(3))
def test_an_exact_matrix_comes_back_from_half_its_entries(seed):
    a = planted(300, 200, 8, seed)
    assert distance(a, product(approximate(with_holes(a, 0.5, seed), 8, missing="fit"))) < 1e-6


def test_a_rank_above_the_true_one_leaves_nothing_behind_in_the_holes():
    a = planted(120, 90, 4)
    assert distance(a, product(approximate(with_holes(a, 0.3), 8, missing="fit"))) < 5e-3


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, np.ma.masked_invalid])
def test_the_residual_is_over_the_observed_entries(kind):
    a = with_holes(counts(), 0.15)
    result = approximate(kind(a), 4, missing="fit")
    assert_promises(a, result, 4)
    assert result.converged
    assert result.report["residual_over"] == "observed entries"
    assert result.report["input"]["missing_entries"] == np.isnan(a).sum()
    assert result.lower_bound is None


@pytest.mark.parametrize("seed", range(8))
def test_data_that_no_low_rank_suits_still_converges(seed):
    random = np.random.default_rng(seed)
    signed = random.standard_normal((25, 19)) - seed % 2
    thin = random.random((30, 20)) * (random.random((30, 20)) < 0.15)
    for a, rank in (with_holes(signed, 0.25), 1), (with_holes(thin, 0.3), 3):
        result = approximate(a, rank, missing="fit", negative="keep")
        assert result.converged and assert_promises(a, result, rank) <= 1


def test_holes_can_be_read_as_zeros():
    a = with_holes(counts(), 0.15)
    assert (approximate(a, 4, missing="zero").s == approximate(np.nan_to_num(a), 4).s).all()


def test_a_barely_observed_row_or_column_is_named():
    frame = pd.DataFrame(planted(30, 20, 3)).rename(index="gene{}".format, columns="s{}".format)
    frame.iloc[4, 2:] = frame.iloc[:, 7] = np.nan
    result = approximate(frame, 3, missing="fit")
    assert_promises(frame.to_numpy(), result, 3)
    assert "row 5 ('gene4')" in result.warnings[0]
    assert "column 8 ('s7')" in result.warnings[1]


def test_what_cannot_be_fitted_is_refused():
    with pytest.raises(InputError, match="every entry is missing"):
        approximate(np.full((4, 4), np.nan), 1, missing="fit")
    with pytest.raises(OptionError, match="method='tangent'"):
        approximate(with_holes(counts(), 0.1), 2, missing="fit", method="alternating")


def test_half_of_the_digits_are_filled_far_better_than_by_means():
    holes = with_holes(a := digits(), 0.5)
    result = approximate(holes, 20, missing="fit")
    hidden = np.isnan(holes)
    filled = product(result)[hidden]
    assert distance(a[hidden], filled) < 0.45 and filled.max() < 2 * a.max()
    assert result.report["model"]["shrink"] > 0


def test_exact_data_gets_no_shrinkage():
    result = approximate(with_holes(planted(80, 60, 3), 0.3), 3, missing="fit")
    assert result.report["model"]["shrink"] == 0


def test_shrinkage_takes_its_size_off_each_singular_value():
    a = planted(40, 30, 3) + 1
    result = approximate(a, 2, shrink=0.5, tol=1e-6)
    np.testing.assert_allclose(result.s, np.linalg.svd(a)[1][:2] - 0.5, rtol=1e-3)
    assert result.lower_bound is None


def test_blocks_that_nothing_links_are_warned_of():
    a = planted(40, 30, 2)
    a[:20, 15:] = a[20:, :15] = np.nan
    assert "disconnected" in approximate(a, 2, missing="fit").warnings[0]
    a[0] = planted(40, 30, 2)[0]
    assert "disconnected" not in str(approximate(a, 2, missing="fit").warnings)
