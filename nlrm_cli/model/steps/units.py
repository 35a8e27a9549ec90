"""Divide by a power of two, which is exact, where squares would otherwise not fit float32."""

import math
from dataclasses import replace

from nlrm_cli.model.steps.step import Staged

# Within this range of norms, squares fit with room to spare and no scaled copy is needed.
_SAFE_EXPONENTS = range(-10, 31)


def excess_exponent(norm: float) -> int:
    return 0 if (exponent := math.frexp(norm)[1]) in _SAFE_EXPONENTS else exponent


class Units:
    def wanted(self, data: Staged) -> bool:
        return bool(excess_exponent(data.survey.norm))

    def apply(self, data: Staged) -> Staged:
        exponent = excess_exponent(data.survey.norm)
        return replace(data.cleaned(exponent=exponent), exponent=exponent)
