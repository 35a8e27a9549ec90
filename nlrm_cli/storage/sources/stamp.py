"""Notice that a file has changed since it was opened, so that no run mixes two versions of it."""

import os
import platform

from nlrm_cli.errors import InputError


class MissingFileError(InputError):
    """The file is gone, or this machine does not see it."""


class Stamp:
    def __init__(self, path: str) -> None:
        self.name = path
        self.path = os.path.abspath(path)
        self.host = platform.node()
        self.state = self._state()

    def check(self) -> None:
        """Raise an error if the file has changed.

        On another machine the file has other numbers, so only its size is compared there.
        """
        try:
            now = self._state()
            compared = slice(None if platform.node() == self.host else 1)
        except OSError as error:
            raise MissingFileError(
                f"{self.name}: {error.strerror}; put it back and run again"
            ) from None
        if now[compared] != self.state[compared]:
            raise InputError(
                f"{self.name}: it changed while nlrm was reading it; run again once it is complete"
            )

    def _state(self) -> tuple[int, ...]:
        status = os.stat(self.path)
        return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
