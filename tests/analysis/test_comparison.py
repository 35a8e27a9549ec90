import numpy as np
import pytest
from support.matrices import (
    counts,
    distance,
    loss_of,
    planted,
    product,
    rng,
    svd_distance,
    with_holes,
)

from nlrm_cli import OptionError, approximate, compare

PUBLISHED = {
    "nlrm": 0.3228,
    "a-mu": 0.3434,
    "hals": 0.3426,
    "a-hals": 0.3424,
    "pg": 0.3422,
    "a-pg": 0.3428,
}


def test_the_papers_uniform_row_is_reproduced():
    draws = (rng(draw).random((100, 80)) for draw in range(3))
    tables = [compare(a, 20, starts=1, threads=1).results for a in draws]
    tables = [{row["method"]: row["mean"] for row in table} for table in tables]
    assert np.mean([table["nlrm"] for table in tables]) == pytest.approx(0.3228, rel=0.02)
    for method, published in PUBLISHED.items():  # as ratios to NLRM, which no draw moves much
        ratio = np.mean([table[method] / table["nlrm"] for table in tables])
        assert ratio == pytest.approx(published / PUBLISHED["nlrm"], rel=0.007)
    assert all(sorted(table, key=table.get)[:2] == ["svd", "nlrm"] for table in tables)


@pytest.mark.parametrize(
    ("noise", "published"), [(0.001, 1.22e-4), (0.005, 6.07e-4), (0.01, 1.2e-3)]
)
def test_the_papers_noisy_products_are_reproduced(noise, published):
    errors = []
    for draw in range(8):
        clean = planted(100, 80, 20, draw)
        noisy = clean + rng(draw).normal(0, noise, clean.shape)
        errors.append(distance(clean, product(approximate(noisy, 20))))
    assert np.mean(errors) == pytest.approx(published, rel=0.05)


@pytest.mark.parametrize("a", [counts(), counts().T * 1e-60])
def test_every_row_is_true_of_its_factors(a):
    comparison = compare(a, [6, 3], starts=3)
    assert [row["rank"] for row in comparison.results] == [3] * 7 + [6] * 7
    for row in comparison.results:
        left, right = comparison.factors[row["rank"], row["method"]]
        leading = [distance(a, left[:, :j] @ right[:j]) for j in range(1, row["rank"] + 1)]
        assert row["relative_residuals"] == pytest.approx(leading)
        assert row["min"] == pytest.approx(leading[-1])
        assert row["min"] - 1e-15 <= row["mean"] <= row["max"] + 1e-15
        assert row["min_entry"] == pytest.approx((left @ right).min(), abs=1e-9 * a.max())
        sizes = np.linalg.norm(left, axis=0) * np.linalg.norm(right, axis=1)
        assert (np.diff(sizes) <= 0).all()
        if row["method"] == "svd":
            assert row["mean"] == pytest.approx(svd_distance(a, row["rank"]))
            assert row["negative_share"] == pytest.approx(np.mean(left @ right < -1e-12 * a.max()))


def test_starts_side_by_side_give_the_figures_of_starts_in_turn():
    a = counts(300, 200)
    comparisons = (compare(a, 10, methods="hals", starts=4, threads=n).results[-1] for n in (1, 2))
    alone, together = ([row[key] for key in ("min", "mean", "max")] for row in comparisons)
    assert together == pytest.approx(alone, rel=1e-9)
    assert alone[0] < alone[2]


def test_a_baseline_that_a_limit_stopped_is_marked():
    rows = compare(counts(), 5, methods=["pg"], starts=2, baseline_max_iter=3).results
    assert [row["stopped_by_limit"] for row in rows] == [0, 0, 2]


@pytest.mark.parametrize("loss", ["frobenius", "kl", "l1"])
def test_with_holes_nmf_takes_the_same_loss_and_is_no_better(loss):
    a = with_holes(counts(), 0.1)
    comparison = compare(a, 3, missing="fit", loss=loss, starts=2)
    assert [row["method"] for row in comparison.results] == ["nlrm", "hals"]
    ours, theirs = (
        loss_of(a, np.matmul(*comparison.factors[3, m]), loss) for m in ("nlrm", "hals")
    )
    assert [row["loss"] for row in comparison.results] == pytest.approx([ours, theirs], rel=1e-6)
    assert ours <= theirs * (1 + 2e-4)


def test_methods_that_cannot_run_are_refused_with_a_reason():
    with pytest.raises(OptionError, match="the only NMF"):
        compare(counts(), 2, loss="kl", methods="pg")
    with pytest.raises(OptionError, match="a-hals"):
        compare(counts(), 2, methods=["als"])
