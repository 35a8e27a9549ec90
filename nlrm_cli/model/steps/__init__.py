"""What is done to the data before it is fitted, a file for each step."""

from nlrm_cli.model.steps.log1p import Log1p
from nlrm_cli.model.steps.normalize import Normalize
from nlrm_cli.model.steps.step import DataStep, Staged

# The answer stays in the units that these leave.
CONVERSIONS: tuple[DataStep, ...] = (Normalize(), Log1p())


def after(steps: tuple[DataStep, ...], data: Staged) -> Staged:
    for step in steps:
        data = step.apply(data) if step.wanted(data) else data
    return data
