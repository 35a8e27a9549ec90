"""MATLAB files up to version 7. Version 7.3 is HDF5."""

import math
import os

from nlrm_cli.formats import limits
from nlrm_cli.formats.datasets import choice_made, choose_dataset
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.table import Table

NUMERIC_CLASSES = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_matlab(opened: Opened, options: ReadOptions) -> Table:
    from scipy.io import loadmat, whosmat

    name, path = opened.name, opened.as_file()
    with open(path, "rb") as file:
        variables = {key: (shape, kind) for key, shape, kind in whosmat(file)}
        shapes = {key: shape for key, (shape, kind) in variables.items() if kind in NUMERIC_CLASSES}
        if options.dataset is None and {"struct", "cell"} & {
            kind for _, kind in variables.values()
        }:
            # The data may be in there, so a vector beside it is no safe guess.
            shapes = {key: shape for key, shape in shapes.items() if min(shape) > 1}
        key = choose_dataset(name, "matlab", shapes, options.dataset)
        limits.check_sides(name, shapes[key])
        # A sparse logical variable is listed as logical, so its shape says nothing of its size.
        if variables[key][1] not in ("sparse", "logical"):
            size = math.prod(shapes[key])
            limits.check_expansion(name, size, os.path.getsize(path), limits.MOST_ARRAY_EXPANSION)
            limits.check_fits(name, 8 * size)
        file.seek(0)
        data = loadmat(file, variable_names=[key])[key]
    return Table(data, format="matlab", assumed=choice_made(key, shapes))
