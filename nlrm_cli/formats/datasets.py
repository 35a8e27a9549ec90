"""Choosing one matrix from a file that holds several."""

import math
from collections.abc import Mapping

from nlrm_cli.errors import InputError
from nlrm_cli.labels import first_few

Shapes = Mapping[str, tuple[int, ...]]


class SeveralDatasetsError(InputError):
    """Carries the list, which `inspect` shows in place of the error."""

    def __init__(self, message: str, shapes: Shapes, format: str) -> None:
        super().__init__(message)
        self.shapes, self.format = shapes, format


def choose_dataset(
    name: str, format: str, shapes: Shapes, wanted: str | None, default: str | None = None
) -> str:
    """Scalars and vectors stored beside one matrix are no reason to ask."""
    flat = [key for key, shape in shapes.items() if len(shape) == 2]
    matrices = [key for key in flat if min(shapes[key]) > 1] or flat or list(shapes)
    if matrices:  # but a larger stack is, since the matrix may only describe it
        size = max(math.prod(shapes[key]) for key in matrices)
        matrices += [k for k, shape in shapes.items() if len(shape) > 2 and math.prod(shape) > size]
    listing = first_few([f"{key} ({' x '.join(map(str, shapes[key]))})" for key in matrices], 12)
    if not shapes:
        raise InputError(
            f"{name}: it holds no numeric matrix; one inside a struct or a cell has to be saved "
            "as a variable of its own"
        )
    if wanted is not None:
        for key in (wanted, wanted.strip("/")):
            if key in shapes:
                return key
        raise InputError(
            f"{name}: no numeric matrix is called {wanted!r}; give --dataset one of {listing}"
        )
    if default in shapes:
        return str(default)
    if len(matrices) > 1 or default == "X":
        fault = "it has no X" if default == "X" else "it holds several matrices"
        message = f"{name}: {fault}; give --dataset one of {listing}"
        raise SeveralDatasetsError(message, shapes, format)
    return matrices[0]


def choice_made(key: str, shapes: Shapes) -> dict[str, object]:
    return {"dataset": key, "datasets": {other: list(shape) for other, shape in shapes.items()}}
