"""Read one matrix from an HDF5 file. The entries stay on disk until the solver asks for them."""

from collections.abc import Iterator
from contextlib import contextmanager

from nlrm_cli.errors import InputError
from nlrm_cli.formats.datasets import choice_made, choose_dataset
from nlrm_cli.formats.hdf5.dialects import DIALECTS
from nlrm_cli.formats.hdf5.matrices import find_matrices, open_matrix
from nlrm_cli.formats.hdf5.nodes import Contents
from nlrm_cli.formats.opened import Opened
from nlrm_cli.formats.options import ReadOptions
from nlrm_cli.table import Table

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048))


@contextmanager
def open_contents(name: str, path: str, follow_links: bool = False) -> Iterator[Contents]:
    import h5py

    try:
        file = h5py.File(path, "r")
    except BlockingIOError:
        raise InputError(f"{name}: another program is writing it; wait until that ends") from None
    with file:
        yield Contents(name, file, follow_links)


def read_hdf5(opened: Opened, options: ReadOptions) -> Table:
    name = opened.name
    with open_contents(name, opened.as_file(), options.follow_links) as contents:
        dialect = next(dialect for dialect in DIALECTS if dialect.recognises(contents))
        found = find_matrices(contents)
        wanted = (options.dataset or dialect.main or "").strip("/")
        for path, other in contents.unfollowed.items():
            if not wanted or f"{wanted}/".startswith(f"{path}/"):
                raise contents.link_refusal(path, other)
        shapes = {path: stored.shape for path, stored in found.items()}
        path = choose_dataset(name, dialect.format, shapes, options.dataset, dialect.main)
        data = open_matrix(contents, path, found[path])
        labels = dialect.labels(contents, path)
    for side, names in zip(data.shape, labels, strict=True):
        if names and len(names) != side:
            raise InputError(
                f"{name}: {path} has a side of {side:,} and {len(names):,} labels for it; "
                "save the file again"
            )
    matrices = {key: shape for key, shape in shapes.items() if len(shape) == 2}
    return Table(data, *labels, format=dialect.format, assumed=choice_made(path, matrices))
