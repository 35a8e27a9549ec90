"""Tell what nlrm wrote from what it did not."""

import json
from contextlib import suppress
from pathlib import Path

from nlrm_cli.host import system
from nlrm_cli.host.atomic import is_bookkeeping
from nlrm_cli.storage.sources.hdf5_file import open_hdf5

REPORT_FILE = "report.json"
HDF5_MEMBERS = {"U", "s", "Vt", "W", "H", "model", "X", "coordinates", "rows", "columns", "report"}
HDF5_MEMBERS |= {"fractions", "fraction_maps", "scores", "profile_intervals", "amount_intervals"}
_MARK = "user.nlrm"
_DESKTOP_CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


def listed_files(folder: Path) -> set[str] | None:
    """Return the files that the folder's report lists, or None if it has no report of ours."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        report = json.loads((folder / REPORT_FILE).read_bytes())
        if "nlrm_version" in report:
            return set(map(str, report["files"]))
    return None


def holds_factors(path: Path) -> bool:
    """Say whether this output of ours is a result of `approximate` or of `parts`."""
    if path.is_dir():
        return bool({"U.npy", "U.csv", "W.npy", "W.csv"} & (listed_files(path) or set()))
    return bool({"U", "W"} & (_own_hdf5_members(path) or set()))


def foreign_paths(folder: Path) -> list[str]:
    listed = listed_files(folder) or set()
    listed |= {parent.as_posix() for name in listed for parent in Path(name).parents}
    present = (path.relative_to(folder).as_posix() for path in folder.rglob("*"))
    return sorted(
        name
        for name in present
        if name not in listed and not is_bookkeeping(name.partition("/")[0])
    )


def is_harmless(path: Path) -> bool:
    """Say whether it can stay in a folder of ours unasked: clutter, a lock, or our own other
    output.
    """
    if path.name in _DESKTOP_CLUTTER or path.name.endswith((".lock", ".nlrm")):
        return True
    return path.is_file() and is_own_file(path)


def mark_as_own(draft: Path, target: Path) -> None:
    """Sign a file in an extended attribute, or where there are none in a hidden file beside it.

    Most formats have no room for a signature. The hidden file lists earlier states too, in case the
    draft never lands.
    """
    if not system.set_attribute(draft, _MARK, _state(draft)):
        earlier = system.read_text(_marks_beside(target)).splitlines()
        with suppress(OSError):
            present = [_state(target).decode()] if target.exists() and is_own_file(target) else []
            _marks_beside(target).write_text(
                "\n".join([*earlier[-8:], *present, _state(draft).decode()])
            )


def _marks_beside(file: Path) -> Path:
    return file.with_name(f".{file.name[:50]}.nlrm")


def is_own_file(file: Path) -> bool:
    state = _state(file)
    listed = system.read_text(_marks_beside(file)).splitlines()
    if system.get_attribute(file, _MARK) == state or state.decode() in listed:
        return True
    members = _own_hdf5_members(file)
    return members is not None and members <= HDF5_MEMBERS


def _own_hdf5_members(file: Path) -> set[str] | None:
    with file.open("rb") as stream:
        if stream.read(4) != b"\x89HDF":
            return None
    with suppress(OSError), open_hdf5(str(file)) as stored:
        return set(stored) if "nlrm_version" in stored.attrs else None
    return None


def _state(file: Path) -> bytes:
    """Return a value that changes when anyone edits the file."""
    status = file.stat()
    return f"{status.st_size} {status.st_mtime_ns}".encode()
