"""Classic netCDF. Version 4 is HDF5."""

import os
import warnings
from dataclasses import replace

import numpy as np

from nlrm_cli.formats import limits
from nlrm_cli.formats.cubes.band_axis import as_the_file_says
from nlrm_cli.formats.datasets import choose_dataset, chosen_array, packing_notes, wavelength_lists
from nlrm_cli.formats.opened import Opened
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.storage.sources.unpacked import cf_packing
from nlrm_cli.table import Table

# What the library writes where a variable names no fill value of its own.
_DEFAULT_FILLS = {
    "h": -32767,
    "i": -2147483647,
    "f": 9.969209968386869e36,
    "d": 9.969209968386869e36,
}


def read_netcdf(opened: Opened, options: ReadOptions) -> Table:
    from scipy.io import netcdf_file

    name = opened.name
    path = opened.as_file()
    limits.check_fits(name, 3 * os.path.getsize(path))
    with warnings.catch_warnings(), netcdf_file(path, mmap=False) as file:
        warnings.simplefilter("ignore")
        variables = {key: v for key, v in file.variables.items() if v.typecode() != "c" and v.shape}
        shapes = {key: variable.shape for key, variable in variables.items()}
        key = choose_dataset(name, "netcdf", shapes, options.dataset)
        variable = variables[key]
        attributes = dict(variable._attributes)
        values = np.array(variable.data)
        wavelengths = [np.array(variables[k].data) for k in wavelength_lists(shapes, key)]
    options = as_the_file_says(options, values.shape, variable.dimensions)
    packing = cf_packing(attributes).also_marking(options.numeric_marks.values())
    if "_FillValue" not in attributes and variable.typecode() in _DEFAULT_FILLS:
        packing = replace(packing, marks=(*packing.marks, _DEFAULT_FILLS[variable.typecode()]))
    table = chosen_array(name, "netcdf", packing.apply(values), key, shapes, options, wavelengths)
    return replace(table, assumed=table.assumed | packing_notes(attributes))
