"""The user's own rows, in order, for work that takes one row at a time."""

from nlrm_cli.errors import ResourceError
from nlrm_cli.host.machine import available_memory, format_size
from nlrm_cli.kernels.arrays import is_sparse
from nlrm_cli.storage.sources.in_memory import ArraySource
from nlrm_cli.storage.sources.source import Source

_BLOCK_ENTRIES = 2**20


def row_runs(shape: tuple[int, int], multiple: int = 1) -> list[slice]:
    height = max(_BLOCK_ENTRIES // shape[1] // multiple, 1) * multiple
    return [slice(start, min(start + height, shape[0])) for start in range(0, shape[0], height)]


def by_rows(source: Source, name: str) -> Source:
    """Return a source of this matrix whose stored rows are the user's rows."""
    if not source.flipped:
        return source
    if not source.in_memory and source.bytes_to_hold > available_memory():
        raise ResourceError(
            f"{name}: it is stored by columns, and turning it takes "
            f"{format_size(source.bytes_to_hold)}; save it by rows, or split it"
        )
    whole = source.load()
    return ArraySource(whole.tocsr() if is_sparse(whole) else whole)
