"""Which initializers suit a model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from numpy.random import Generator

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.nmf.budget import TRIAL_STEPS, Budget
from nlrm_cli.nmf.initializers import Initializer
from nlrm_cli.nmf.initializers.beside_known import BesideKnown
from nlrm_cli.nmf.initializers.clusters import clusters
from nlrm_cli.nmf.initializers.nndsvd import nndsvd
from nlrm_cli.nmf.initializers.random import random_starts
from nlrm_cli.nmf.initializers.spa import spa
from nlrm_cli.nmf.model import FactorRules, NmfModel
from nlrm_cli.nmf.search import fit_nmf

# These need the model's stand-in. The purest samples come first, as they win a tie.
FROM_STAND_IN: tuple[Initializer, ...] = (spa, nndsvd, random_starts)
# The fit that makes a pool has only to get near its parts.
_STEPS_FOR_A_POOL = 10 * TRIAL_STEPS


def usual_initializers(model: NmfModel, budget: Budget) -> tuple[Initializer, ...]:
    if model.stand_in:
        return FROM_STAND_IN
    if not model.layout.batch_count:
        return (BesideKnown(partial(_unconstrained_pools, budget)),)
    has_as_many_clusters = model.rank - model.layout.batch_count <= min(model.shape)
    if model.free_profiles.all() and has_as_many_clusters:
        return (clusters,)
    return (BesideKnown(_clustered_pools),)


def _unconstrained_pools(
    budget: Budget, model: NmfModel, size: int, random: Generator
) -> Iterator[Array]:
    """Yield the profiles of a fit with nothing known, and then those of its mere starts."""
    free = NmfModel(model.objective, size, sample_side=model.sample_side)
    free = free.with_stand_in(model.objective.rough_svd(size, budget.seed, budget.clock))
    brief = Budget.of(free, budget.starts, budget.tol, _STEPS_FOR_A_POOL, budget.seed, budget.clock)
    yield fit_nmf(free, FROM_STAND_IN, brief).factors.profiles
    for initializer in FROM_STAND_IN:
        for start in initializer(free, random):
            yield start.profiles


def _clustered_pools(model: NmfModel, size: int, random: Generator) -> Iterator[Array]:
    only_batches = replace(model, rank=size + model.layout.batch_count, profiles=FactorRules())
    for start in clusters(only_batches, random):
        yield start.profiles[:, :size]
