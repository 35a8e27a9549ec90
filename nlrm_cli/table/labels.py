"""The names of a matrix's rows or columns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import overload

_JOINER = " | "


@dataclass(frozen=True)
class Labels:
    """One or more parallel fields (say, a gene's id and its symbol), each with a title.

    Indexing and iterating give one string per row or column, with the fields joined by ` | `.
    """

    fields: tuple[tuple[str, ...], ...]
    titles: tuple[str, ...]

    @classmethod
    def of(cls, names: Iterable[object], title: str = "") -> "Labels":
        return cls((tuple(map(str, names)),), (title,))

    @property
    def title(self) -> str:
        return _JOINER.join(self.titles) if any(self.titles) else ""

    def taking(self, indices: Iterable[int]) -> "Labels":
        indices = list(indices)
        return Labels(tuple(tuple(field[i] for i in indices) for field in self.fields), self.titles)

    def __len__(self) -> int:
        return len(self.fields[0])

    @overload
    def __getitem__(self, index: int) -> str: ...

    @overload
    def __getitem__(self, index: slice) -> list[str]: ...

    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return list(self)[index]
        return _JOINER.join(field[index] for field in self.fields)

    def __iter__(self) -> Iterator[str]:
        return map(_JOINER.join, zip(*self.fields, strict=True))


def name_of(kind: str, index: int, labels: Labels | None) -> str:
    """Return a name such as `row 3 ('TP53')`, counted from 1 as a person would."""
    return f"{kind} {index + 1}" + (f" ({shorten(labels[index])!r})" if labels else "")


def shorten(text: str, width: int = 40) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def first_few(names: list[str], count: int = 5) -> str:
    more = f" and {len(names) - count:,} more" if len(names) > count else ""
    return ", ".join(names[:count]) + more


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def listed(labels: list[str], count: int = 5) -> str:
    return first_few([repr(shorten(label)) for label in labels], count)
