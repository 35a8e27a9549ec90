"""Find the dense and sparse matrices in an HDF5 file, in each dialect's way of storing them."""

from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.formats import limits
from nlrm_cli.formats.arrays.matlab import NUMERIC_CLASSES
from nlrm_cli.formats.cubes.band_axis import band_axis
from nlrm_cli.formats.hdf5.nodes import Contents, text_of
from nlrm_cli.options.reading import ReadOptions
from nlrm_cli.storage.sources.choose import check_matrix
from nlrm_cli.storage.sources.cube import axes_with_bands_at
from nlrm_cli.storage.sources.hdf5_file import (
    DenseHdf5Source,
    Hdf5Cube,
    SparseHdf5Source,
    packing_of,
)
from nlrm_cli.storage.sources.unpacked import unpacked

_SCIPY_MEMBERS = ("data", "indices", "indptr")
_MATLAB_MEMBERS = ("data", "ir", "jc")


class Stored(NamedTuple):
    shape: tuple[int, ...]
    by_columns: bool = False
    members: tuple[str, str, str] | None = None  # None for a dense dataset


def find_matrices(contents: Contents) -> dict[str, Stored]:
    matrices: dict[str, Stored] = {}
    for path, node in contents.nodes.items():
        parent = matrices.get(path.rpartition("/")[0])
        if path.startswith("#") or (
            parent and path.rpartition("/")[2] in (*(parent.members or ()), "shape")
        ):
            continue  # MATLAB's own bookkeeping, or a piece of a sparse matrix
        matlab_class = text_of(node.attrs.get("MATLAB_class", ""))
        if matlab_class and (matlab_class not in NUMERIC_CLASSES or "MATLAB_empty" in node.attrs):
            continue
        if not contents.is_dataset(path):
            if stored := _sparse_group(contents, path):
                matrices[path] = stored
        elif node.shape and (node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")):
            matrices[path] = Stored(node.shape[::-1], True) if matlab_class else Stored(node.shape)
    return matrices


def _sparse_group(contents: Contents, path: str) -> Stored | None:
    attributes = contents.nodes[path].attrs
    if "MATLAB_sparse" in attributes:
        columns = contents.nodes[f"{path}/jc"].size - 1
        return Stored((int(attributes["MATLAB_sparse"]), columns), True, _MATLAB_MEMBERS)
    if f"{path}/indptr" not in contents.nodes:
        return None
    kind = text_of(attributes.get("encoding-type", attributes.get("h5sparse_format", "")))
    if kind.startswith(("csr", "csc")):
        shape = attributes.get("shape", attributes.get("h5sparse_shape"))
        return Stored(tuple(map(int, shape)), kind.startswith("csc"), _SCIPY_MEMBERS)
    if path == "observation/matrix" and "shape" in contents.file.attrs:  # BIOM
        return Stored(tuple(map(int, contents.file.attrs["shape"])), False, _SCIPY_MEMBERS)
    if f"{path}/barcodes" in contents.nodes:
        return Stored(tuple(map(int, contents.dataset(f"{path}/shape")[()])), True, _SCIPY_MEMBERS)
    return None


def open_matrix(contents: Contents, path: str, stored: Stored, options: ReadOptions) -> Any:
    place = f"{contents.name}: {path}"
    limits.check_sides(place, stored.shape)
    if stored.members is None:
        is_cube = len(stored.shape) == 3
        check_matrix(
            stored.shape[-2:] if is_cube else stored.shape, contents.nodes[path].dtype, place
        )
        dataset = contents.dataset(path)
        packing = packing_of(dataset).also_marking(options.numeric_marks.values())
        if is_cube:
            axes = axes_with_bands_at(band_axis(options), stored.by_columns)
            return unpacked(Hdf5Cube(dataset, axes), packing)
        source = DenseHdf5Source(dataset)
        return unpacked(source.T if stored.by_columns else source, packing)
    if stored.members == _MATLAB_MEMBERS and "data" not in contents.nodes[path]:
        from scipy import sparse

        return sparse.csr_array(stored.shape, dtype=np.float64)  # MATLAB stores no empty lists
    values, _, _ = (contents.dataset(f"{path}/{member}") for member in stored.members)
    check_matrix(stored.shape, values.dtype, place)
    shape = stored.shape[0], stored.shape[1]
    return SparseHdf5Source(contents.nodes[path], stored.members, shape, stored.by_columns)
