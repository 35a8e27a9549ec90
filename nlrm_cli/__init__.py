"""Low-rank approximations and parts of nonnegative data. Start with `approximate` or `parts`.

Names load on first use, so that the command line starts without NumPy or SciPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from nlrm_cli.errors import InputError, NlrmError, OptionError, OutputError, ResourceError
from nlrm_cli.version import __version__

if TYPE_CHECKING:
    from nlrm_cli.analysis.approximation import approximate
    from nlrm_cli.analysis.comparison import Comparison, compare
    from nlrm_cli.analysis.cross_validation import CrossValidation, cross_validate
    from nlrm_cli.analysis.parts import parts
    from nlrm_cli.analysis.reconstruction import reconstruct
    from nlrm_cli.analysis.spectrum import Spectrum, spectrum
    from nlrm_cli.analysis.transformation import Transformation, transform
    from nlrm_cli.estimator import NLRM as NLRM
    from nlrm_cli.estimator import Parts as Parts
    from nlrm_cli.formats.read import read_matrix
    from nlrm_cli.formats.results.load import load_result
    from nlrm_cli.formats.results.save import save_result
    from nlrm_cli.labels import Labels
    from nlrm_cli.progress import Progress
    from nlrm_cli.result import Factorization, Result
    from nlrm_cli.table import Table

_HOMES = {
    "approximate": "analysis.approximation",
    "compare": "analysis.comparison",
    "Comparison": "analysis.comparison",
    "cross_validate": "analysis.cross_validation",
    "CrossValidation": "analysis.cross_validation",
    "reconstruct": "analysis.reconstruction",
    "spectrum": "analysis.spectrum",
    "Spectrum": "analysis.spectrum",
    "transform": "analysis.transformation",
    "Transformation": "analysis.transformation",
    "parts": "analysis.parts",
    "NLRM": "estimator",
    "Parts": "estimator",
    "Factorization": "result",
    "read_matrix": "formats.read",
    "load_result": "formats.results.load",
    "save_result": "formats.results.save",
    "Labels": "labels",
    "Progress": "progress",
    "Result": "result",
    "Table": "table",
}

# The estimators are left out, so that `import *` works without scikit-learn.
__all__ = [
    "Comparison",
    "CrossValidation",
    "Factorization",
    "InputError",
    "Labels",
    "NlrmError",
    "OptionError",
    "OutputError",
    "Progress",
    "ResourceError",
    "Result",
    "Spectrum",
    "Table",
    "Transformation",
    "__version__",
    "approximate",
    "compare",
    "cross_validate",
    "load_result",
    "parts",
    "read_matrix",
    "reconstruct",
    "save_result",
    "spectrum",
    "transform",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
