"""Optional packages, and the line that installs each."""

import importlib
from types import ModuleType

from nlrm_cli.errors import ResourceError

_EXTRA_OF_PACKAGE = {
    "anndata": "anndata",
    "distributed": "cluster",
    "hdf5plugin": "hdf5-filters",
    "openpyxl": "excel",
    "pyarrow": "parquet",
    "rasterio": "gis",
    "sklearn": "sklearn",
    "zarr": "anndata",
}


def require(module: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ResourceError(
            f"{purpose} needs the {package} package. Install it from nlrm's source folder with: "
            f'pip install ".[{_EXTRA_OF_PACKAGE[package]}]"'
        ) from error
