"""Pick the kind of storage for what a caller passed, refusing what is no real matrix."""

from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.kernels.arrays import is_sparse, masked_as_nan
from nlrm_cli.storage.sources.dask_array import DaskSource
from nlrm_cli.storage.sources.hdf5_file import DenseHdf5Source, packing_of
from nlrm_cli.storage.sources.in_memory import ArraySource
from nlrm_cli.storage.sources.source import Source
from nlrm_cli.storage.sources.unpacked import unpacked


def as_source(a: Any, name: str) -> Source:
    if isinstance(a, Source):
        check_matrix(a.shape, a.dtype, name)
        return a
    library = type(a).__module__.partition(".")[0]
    if library == "dask" and hasattr(a, "chunks"):
        a = a.compute_chunk_sizes() if np.isnan(a.shape).any() else a
        check_matrix(a.shape, a.dtype, name)
        return DaskSource(a)
    if library == "h5py" and hasattr(a, "dtype"):
        check_matrix(a.shape, a.dtype, name)
        source: Source = unpacked(DenseHdf5Source(a, keep_open=True), packing_of(a))
        return source
    if not is_sparse(a):
        a = _as_array(a, name)
    check_matrix(a.shape, a.dtype, name)
    return ArraySource.tall(a, name)


def check_matrix(shape: tuple[int, ...], dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind == "c" or dtype.names in (("real", "imag"), ("r", "i")):
        raise InputError(f"{name}: the entries are complex; save their real part or magnitude")
    if dtype.kind not in "biuf":
        raise InputError(f"{name}: the entries are not numbers ({dtype}); save a numeric matrix")
    if len(shape) != 2:
        raise InputError(
            f"{name}: the array is {len(shape)}-D, of shape {tuple(shape)}; "
            "reshape it to rows and columns"
        )
    if 0 in shape:
        raise InputError(f"{name}: the matrix is empty ({shape[0]} x {shape[1]}); check its source")


def _as_array(a: Any, name: str) -> Any:
    try:
        return masked_as_nan(a)
    except ValueError:
        raise InputError(f"{name}: the rows differ in length; make them equal") from None
