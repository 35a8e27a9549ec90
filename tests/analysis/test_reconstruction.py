import numpy as np
import pandas as pd
import pytest
from support.matrices import counts, product, rng

from nlrm_cli import InputError, OptionError, approximate, reconstruct


def test_the_whole_and_the_leading_part_come_from_the_factors():
    result = approximate(counts(3000, 400), 4, max_iter=5)  # several blocks
    assert reconstruct(result).min() >= 0
    np.testing.assert_allclose(reconstruct(result), product(result), atol=1e-12)
    first_two = (result.U[:, :2] * result.s[:2]) @ result.Vt[:2]
    np.testing.assert_allclose(reconstruct(result, 2), first_two, atol=1e-12)
    with pytest.raises(OptionError, match="above the result's rank"):
        reconstruct(result, 5)


@pytest.mark.parametrize("shape", [(60, 40), (40, 60)])
def test_filling_touches_only_the_holes(shape):
    holes = rng().random(shape) < 0.1
    a = np.where(holes, np.nan, counts(*shape))
    result = approximate(a, 3, missing="fit")
    np.testing.assert_allclose(reconstruct(result, fill=a), np.where(holes, product(result), a))


def test_filling_another_matrix_is_refused():
    frame = pd.DataFrame(counts()).rename(index="row{}".format)
    for other in frame.iloc[:, :-1].to_numpy(), frame.rename(index={"row3": "new"}):
        with pytest.raises(InputError, match="the matrix that was fitted"):
            reconstruct(approximate(frame, 2), fill=other)


@pytest.mark.parametrize("labels", [None, [10, 20, 30], ["a", "b", "c"]])
def test_a_frame_in_another_order_is_filled_by_label(labels):
    frame = pd.DataFrame([[1, 2, 3], [2, 4, 6], [3, 6, np.nan]], labels, labels)
    result = approximate(frame, 1, missing="fit")
    expected = frame.fillna(9).to_numpy()
    np.testing.assert_allclose(reconstruct(result, fill=frame.iloc[::-1]), expected[::-1], 1e-4)
    turned = reconstruct(result, like=frame.iloc[:, ::-1])
    assert list(turned.columns) == list(frame.columns[::-1])
    np.testing.assert_allclose(turned, expected[:, ::-1], 1e-4)
