"""Bring each sample to one total, by default the median. An empty sample stays as it is."""

from dataclasses import replace

import numpy as np

from nlrm_cli.kernels.arrays import oriented
from nlrm_cli.model.steps.step import Staged
from nlrm_cli.storage.cleaning import Multiplied


class Normalize:
    def wanted(self, data: Staged) -> bool:
        return data.model.normalizes

    def apply(self, data: Staged) -> Staged:
        sums = data.survey.lines(data.sample_side).sums
        total = float(
            data.model.normalize_to or (np.median(sums[sums > 0]) if sums.max() > 0 else 1)
        )
        multipliers = total / np.where(sums > 0, sums, total)
        change = Multiplied(*oriented(data.sample_side, multipliers, None))
        return replace(data.then(change), model=replace(data.model, normalize_to=total))
