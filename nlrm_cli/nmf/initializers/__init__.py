"""Factors for a search to start from, a file for each way. usual.py says which a model gets."""

from collections.abc import Iterator
from typing import Protocol

from numpy.random import Generator

from nlrm_cli.nmf.factors import Factors
from nlrm_cli.nmf.model import NmfModel


class Initializer(Protocol):
    def __call__(self, model: NmfModel, random: Generator) -> Iterator[Factors]:
        """Yield one start or many, in the model's layout. The search takes as many as it needs."""
