"""Low-rank approximations and parts of nonnegative data. Start with `approximate` or `parts`.

The code is in `nlrm_cli`, and every public name is the same object under both.
"""

from typing import TYPE_CHECKING

import nlrm_cli

if TYPE_CHECKING:
    from nlrm_cli import *  # noqa: F403
    from nlrm_cli import NLRM as NLRM
    from nlrm_cli import Parts as Parts
    from nlrm_cli import __version__ as __version__
else:
    __all__ = nlrm_cli.__all__
    __dir__ = nlrm_cli.__dir__

    def __getattr__(name: str) -> object:
        return getattr(nlrm_cli, name)
