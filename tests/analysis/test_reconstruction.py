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
    for other in frame[:-1], frame[::-1]:
        with pytest.raises(InputError, match="the matrix that was fitted"):
            reconstruct(approximate(frame, 2), fill=other)
