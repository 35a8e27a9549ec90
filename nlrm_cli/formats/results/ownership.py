"""Tell what nlrm wrote from what it did not."""

import json
import os
from contextlib import suppress
from pathlib import Path

REPORT_FILE = "report.json"
HDF5_MEMBERS = {"U", "s", "Vt", "X", "coordinates", "rows", "columns", "report"}
_MARK = "user.nlrm"
_DESKTOP_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def own_files(folder: Path) -> set[str] | None:
    """The files that the folder's report lists, or None if it has no report of ours."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        report = json.loads((folder / REPORT_FILE).read_bytes())
        if "nlrm_version" in report:
            return set(report["files"])
    return None


def holds_factors(path: Path) -> bool:
    """Whether this output of ours is a result of `approximate`."""
    if path.is_dir():
        return bool({"U.npy", "U.csv"} & (own_files(path) or set()))
    return "U" in (_own_hdf5_members(path) or ())


def foreign_paths(folder: Path) -> list[str]:
    own = own_files(folder) or set()
    own |= {parent.as_posix() for name in own for parent in Path(name).parents}
    present = (path.relative_to(folder).as_posix() for path in folder.rglob("*"))
    return sorted(name for name in present if name not in own)


def only_clutter(names: list[str]) -> bool:
    return all(Path(name).name in _DESKTOP_CLUTTER for name in names)


def mark_as_own(file: Path) -> None:
    """CSV and NPY have no room for a signature, so it goes in an extended attribute, if any."""
    with suppress(OSError, AttributeError):
        os.setxattr(file, _MARK, _state(file))


def is_own_file(file: Path) -> bool:
    with suppress(OSError, AttributeError):
        if os.getxattr(file, _MARK) == _state(file):
            return True
    members = _own_hdf5_members(file)
    return members is not None and members <= HDF5_MEMBERS


def _own_hdf5_members(file: Path) -> set[str] | None:
    with file.open("rb") as stream:
        if stream.read(4) != b"\x89HDF":
            return None
    import h5py

    with suppress(OSError), h5py.File(file, "r") as stored:
        return set(stored) if "nlrm_version" in stored.attrs else None
    return None


def _state(file: Path) -> bytes:
    """Changes when anyone edits the file."""
    status = file.stat()
    return f"{status.st_size} {status.st_mtime_ns}".encode()
