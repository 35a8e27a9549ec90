"""A compressed source whose blocks are unpacked once, into a scratch file.

The file has no name, so the system removes it however the process ends.
"""

import mmap
import pickle
import shutil
import tempfile
import threading
import weakref
from contextlib import suppress
from typing import IO, Any

from nlrm_cli.kernels.arrays import Values
from nlrm_cli.storage.sources.source import Source


def spooled(source: Source) -> Source:
    return _Spooled(source) if source.compressed else source


class _Spooled(Source):
    def __init__(self, packed: Source) -> None:
        self.packed = packed
        self.dtype = packed.dtype
        self.weighted = packed.weighted
        self.stored_shape = packed.stored_shape
        self.flipped = packed.flipped
        self.sparse_entries = packed.sparse_entries
        self.row_multiple = packed.row_multiple
        self._lock = threading.Lock()
        self._room = 0
        self._end = 0
        # For each run of rows: its pickle, and the offset and size of each array in it.
        self._places: dict[tuple[int, int], tuple[bytes, list[tuple[int, int]]]] = {}
        with suppress(OSError):
            self._file: IO[bytes] = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._room = shutil.disk_usage(tempfile.gettempdir()).free // 2  # the result needs some

    def __reduce__(self) -> tuple[Any, ...]:
        return _Spooled, (self.packed,)

    def read(self, start: int, stop: int) -> Values:
        if (start, stop) in self._places:
            head, arrays = self._places[start, stop]
            return pickle.loads(head, buffers=[self._mapped(*array) for array in arrays])
        block = self.packed.read(start, stop)
        with self._lock:
            try:
                self._keep((start, stop), block)
            except OSError:  # the disk is full, which costs only speed
                self._room = 0
        return block

    def check_unchanged(self) -> None:
        self.packed.check_unchanged()

    def _keep(self, rows: tuple[int, int], block: Values) -> None:
        arrays: list[pickle.PickleBuffer] = []
        head = pickle.dumps(block, 5, buffer_callback=arrays.append)
        places = []
        if self._end + sum(array.raw().nbytes for array in arrays) >= self._room:
            return
        for array in arrays:
            self._end += -self._end % mmap.ALLOCATIONGRANULARITY
            rest = array.raw()
            size = len(rest)
            places.append((self._file.seek(self._end), size))
            while rest:
                rest = rest[self._file.write(rest) :]
            self._end += size
        self._places[rows] = head, places

    def _mapped(self, offset: int, size: int) -> Any:
        if not size:
            return b""
        return mmap.mmap(self._file.fileno(), size, access=mmap.ACCESS_READ, offset=offset)
