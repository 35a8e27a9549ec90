"""Safe access to what an HDF5 file holds: no link is followed unasked, no absent data read as 0."""

import os
from typing import Any

import numpy as np

from nlrm_cli.errors import InputError
from nlrm_cli.formats import limits
from nlrm_cli.storage.sources.hdf5_file import files_behind, load_filters


class Contents:
    """Every group and dataset of a file, by path."""

    def __init__(self, name: str, file: Any, follow_links: bool) -> None:
        self.name = name
        self.file = file
        self.follow_links = follow_links
        self.nodes: dict[str, Any] = {}
        self.unfollowed: dict[str, str] = {}  # path of a link, to the file that it points at
        self._collect(file, "", {file.id})

    def _collect(self, group: Any, prefix: str, ancestors: set[Any]) -> None:
        import h5py

        for key in group:
            path = prefix + key
            link = group.get(key, getlink=True)
            if isinstance(link, h5py.SoftLink):  # its target has a path of its own, or is outside
                continue
            if isinstance(link, h5py.ExternalLink) and not self.follow_links:
                self.unfollowed[path] = link.filename
                continue
            node = group.get(key)
            if node is None:
                raise InputError(f"{self.name}: {path} links to a file that is gone; restore it")
            self.nodes[path] = node
            if len(self.nodes) > limits.MOST_HDF5_OBJECTS:
                raise InputError(
                    f"{self.name}: it has over {limits.MOST_HDF5_OBJECTS:,} objects; copy the "
                    "matrix to a file of its own"
                )
            if isinstance(node, h5py.Group) and node.id not in ancestors:
                self._collect(node, path + "/", ancestors | {node.id})

    def is_dataset(self, path: str) -> bool:
        return hasattr(self.nodes.get(path), "dtype")

    def dataset(self, path: str) -> Any:
        """Return the dataset, once it is known to be safe to read."""
        if path in self.unfollowed:
            raise self.link_refusal(path, self.unfollowed[path])
        node = self.nodes[path]
        place = f"{self.name}: {path}"
        if node.is_virtual or node.external:
            self._check_elsewhere(path, node)
        else:
            stored = node.id.get_storage_size()
            limits.check_expansion(place, node.nbytes, stored, limits.MOST_ARRAY_EXPANSION)
        load_filters(node)
        return node

    def strings(self, path: str, field: str | None = None) -> tuple[str, ...]:
        values = self.dataset(path)[()]
        return tuple(map(text_of, np.ravel(values if field is None else values[field])))

    def link_refusal(self, path: str, other: str) -> InputError:
        return InputError(
            f"{self.name}: {path} takes its data from another file ({other!r}); "
            "use --follow-links if you trust it"
        )

    def _check_elsewhere(self, path: str, node: Any) -> None:
        import h5py

        files = files_behind(node)
        for file in files:
            if not self.follow_links:
                raise self.link_refusal(path, file)
            if not os.path.isfile(file):
                raise InputError(f"{self.name}: {path} needs {file!r}, which is gone; restore it")
        sources = node.virtual_sources() if node.is_virtual else ()
        for source, file in zip(sources, files, strict=False):
            with h5py.File(file, "r") as other:
                if source.dset_name not in other:
                    raise InputError(
                        f"{self.name}: {path} needs {source.dset_name} in {source.file_name!r}, "
                        "which is gone; restore it"
                    )


def text_of(value: Any) -> str:
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
