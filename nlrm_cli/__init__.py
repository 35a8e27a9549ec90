"""Low-rank approximations and parts of nonnegative data. Start with `approximate` or `parts`.

Names load on first use, so that the command line starts without NumPy or SciPy.
"""

import lazy_loader

__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
# The estimators are left out, so that `import *` works without scikit-learn.
__all__ = [name for name in _names if name not in ("NLRM", "Parts")]


def __dir__() -> list[str]:
    return __all__
