"""Columns of a matrix, and of its approximations, as pictures."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nlrm_cli.kernels.arrays import Array, FactorPair, dense
from nlrm_cli.storage.rows import row_runs
from nlrm_cli.storage.sources.choose import as_source
from nlrm_cli.table import ImageLayout, Table
from nlrm_cli.table.images import as_pictures
from nlrm_cli.table.labels import Labels

_SHOWN = 8


@dataclass(frozen=True, eq=False)
class Gallery:
    """A few of the images, spread evenly through the set."""

    layout: ImageLayout
    indices: Array
    originals: Array  # one in each column

    @classmethod
    def of(cls, table: Table, layout: ImageLayout) -> "Gallery":
        count = table.shape[1]
        indices = np.unique(np.linspace(0, count - 1, min(_SHOWN, count)).round().astype(int))
        source = as_source(table.data, table.name)
        if source.flipped:
            columns = [dense(source.read(index, index + 1))[0] for index in indices]
            return cls(layout, indices, np.nan_to_num(np.column_stack(columns).astype(float)))
        runs = (dense(source.read(r.start, r.stop)[:, indices]) for r in row_runs(source.shape))
        return cls(layout, indices, np.nan_to_num(np.vstack(list(runs)).astype(float)))

    def rebuilt(self, factors: FactorPair, components: int | None = None) -> Array:
        left, right = factors
        return np.asarray(left[:, :components] @ right[:components, self.indices])


def rebuilt_images(
    factors: FactorPair, layout: ImageLayout, names: Labels | None
) -> Iterator[tuple[str, Array]]:
    left, right = factors
    for index in range(right.shape[1]):
        name = names[index] if names else f"image_{index + 1}"
        yield name, as_pictures(left @ right[:, index, None], layout)[0]
