"""An annotation that sorts the samples into groups, such as their batch or their type."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.table.labels import counted

_GAPS = ("", "nan", "NaN", "NA", "N/A", "None", "<NA>")


class Groups(NamedTuple):
    codes: Array  # for each sample, its place among the names, or -1 for a gap
    names: tuple[str, ...]

    @classmethod
    def coded(cls, codes: Array, names: Sequence[str]) -> "Groups":
        """Return the groups, without the names that no sample has or that stand for a gap."""
        used = np.isin(np.arange(len(names)), codes) & ~np.isin(np.array(names, object), _GAPS)
        places = np.append(np.where(used, np.cumsum(used) - 1, -1), -1).astype(np.int32)
        return cls(
            places[codes], tuple(name for name, kept in zip(names, used, strict=True) if kept)
        )

    @classmethod
    def of(cls, labels: Iterable[object]) -> "Groups":
        places: dict[str, int] = {}
        codes = np.array([places.setdefault(str(label), len(places)) for label in labels], int)
        return cls.coded(codes, list(places))

    @classmethod
    def of_numbers(cls, values: Array) -> "Groups | None":
        """Return a group for each whole number, or None for measurements."""
        known = np.isfinite(values)
        if (values[known] % 1).any():
            return None
        names, codes = np.unique(values[known], return_inverse=True)
        places = np.full(len(values), -1, np.int32)
        places[known] = codes
        return cls(places, tuple(str(x if isinstance(x, bool) else int(x)) for x in names.tolist()))

    @classmethod
    def of_series(cls, column: Any) -> "Groups | None":
        if hasattr(column, "cat"):
            return cls.coded(column.cat.codes.to_numpy(), list(map(str, column.cat.categories)))
        values = column.to_numpy()
        return cls.of_numbers(values) if values.dtype.kind in "biuf" else cls.of(values)

    @classmethod
    def joined(cls, pieces: "Sequence[Groups]") -> "Groups":
        places = {
            name: k
            for k, name in enumerate(
                dict.fromkeys(name for piece in pieces for name in piece.names)
            )
        }
        codes = [
            np.array([*map(places.get, piece.names), -1], np.int32)[piece.codes] for piece in pieces
        ]
        return cls(np.concatenate(codes), tuple(places))

    def taking(self, samples: Array) -> "Groups":
        return self.coded(self.codes[samples], self.names)

    @property
    def sizes(self) -> Array:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.names))

    def fault_as_batches(self) -> str | None:
        if gaps := int((self.codes < 0).sum()):
            return f"is empty for {counted(gaps, 'sample')}"
        if len(self.names) == 1:
            return "has one value for all samples"
        if 2 * len(self.names) > len(self.codes):
            return f"has {len(self.names):,} values for {len(self.codes):,} samples"
        return None
