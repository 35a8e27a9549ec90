"""Random profiles without end: in turn pure noise, and random samples times noise."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.initializers.completion import with_amounts
from nlrm_cli.nmf.model import NmfModel


def random_starts(model: NmfModel, random: Generator) -> Iterator[Factors]:
    assert model.stand_in
    u, s, v = model.stand_in
    samples, features = model.shape

    def noise() -> np.ndarray:
        return random.exponential(size=(features, model.rank)) * model.whitening.features

    while True:
        yield with_amounts(model, noise())
        chosen = random.choice(samples, model.rank, replace=model.rank > samples)
        yield with_amounts(model, np.abs(v @ (u[chosen] * s).T) * noise())
