"""Files and folders that appear whole or not at all, whatever kills the process.

A draft is written in a hidden folder beside its target, and then takes the target's place. A mount
point cannot be replaced, so there the draft is written inside it and its files move up one by one.
If a kill interrupts either, the next nlrm that looks at the target puts it right.
"""

import errno
import json
import os
import re
import secrets
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from nlrm_cli.host import system

_BOOKKEEPING = re.compile(r"\..*\.nlrm-(draft-[0-9a-f]{12}|lock)", re.S)
# A lock is held for a few renames, or while a result is read. Past this its holder is stuck, and
# going on without it is better than a job that never ends.
_PATIENCE_SECONDS = 60
_CANNOT_BE_MOVED = (errno.EBUSY, errno.EXDEV)
_MOVING = "moving"
_STALE = "stale.json"
_GROUP = "group.json"

# Sees the finished draft, and whether it will move into the target. Gives the files there to
# remove.
Prepare = Callable[[Path, bool], list[str]]


def is_bookkeeping(name: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(name))


@contextmanager
def replacing_files(
    targets: Sequence[Path], check: Callable[[], None] = lambda: None
) -> Iterator[list[Path]]:
    """Yield paths to write, which then take their targets' places, as one.

    `check` may veto that.
    """
    last = targets[-1]
    with _workspace(last, last.parent) as workspace:
        drafts = [workspace / f"new{number or ''}" for number in range(len(targets))]
        yield drafts
        for draft in drafts:
            system.sync(draft)
        with _locked(last, last.parent):
            check()
            if len(targets) == 1:
                _replace_file(drafts[0], last)
            else:
                (workspace / "plan").write_text(
                    json.dumps([str(target.absolute()) for target in targets])
                )
                (workspace / "plan").rename(workspace / _GROUP)
                _replace_group(workspace)
        system.sync(last.parent)


@contextmanager
def replacing_file(target: Path) -> Iterator[Path]:
    with replacing_files([target]) as (draft,):
        yield draft


@contextmanager
def replacing_folder(target: Path, prepare: Prepare) -> Iterator[Path]:
    """Yield a folder to fill, which then takes the target's place."""
    home = home_of(target)
    with _workspace(target, home) as workspace:
        draft = workspace / "new"
        draft.mkdir()
        yield draft
        for path in [*draft.rglob("*"), draft]:
            system.sync(path)
        with _locked(target, home):
            stale = prepare(draft, home == target)
            if home == target:
                (workspace / _STALE).write_text(json.dumps(stale))
                draft.rename(workspace / _MOVING)
                _move_in(workspace, target)
            else:
                _swap(workspace, target)
        system.sync(home)


def home_of(target: Path) -> Path:
    """Return the folder that the target's drafts and lock are in."""
    fixed = target.is_dir() and (
        system.is_mount_point(target) or not os.access(target.parent, os.W_OK)
    )
    return target if fixed else target.parent


@contextmanager
def settled(target: Path) -> Iterator[None]:
    """Look at the target while no other run replaces it, and after undoing a killed run's mess."""
    home = home_of(target)
    with _locked(target, home):
        prefix = _prefix(target, home) + "draft-"
        with suppress(OSError):
            for name in os.listdir(home):
                if name.startswith(prefix) and is_bookkeeping(name) and _abandoned(home / name):
                    _discard(home / name, target)
        yield


def _prefix(target: Path, home: Path) -> str:
    """Return how the names of the target's drafts and lock begin.

    Inside a mount point that cannot depend on its name, which differs from container to host.
    """
    return f".{'' if home == target else target.name[:50]}.nlrm-"


@contextmanager
def _workspace(target: Path, home: Path) -> Iterator[Path]:
    """Yield a hidden folder, which is locked for as long as its owner lives."""
    workspace = home / f"{_prefix(target, home)}draft-{secrets.token_hex(6)}"
    with ExitStack() as stack:
        with settled(target):
            stack.callback(_discard, workspace, target)
            workspace.mkdir()
            descriptor = os.open(workspace / "owner", os.O_RDWR | os.O_CREAT)
            stack.callback(os.close, descriptor)
            system.try_lock(descriptor)
        yield workspace


def _abandoned(workspace: Path) -> bool:
    """Say whether a draft has no owner. With no locks, only one that is a day old is known to."""
    descriptor = os.open(workspace / "owner", os.O_RDWR | os.O_CREAT)
    try:
        free = system.try_lock(descriptor)
    finally:
        os.close(descriptor)
    if free is not None:
        return free
    interrupted = any((workspace / name).exists() for name in ("earlier", _MOVING, _GROUP))
    is_old = time.time() - workspace.stat().st_mtime > 86_400
    return interrupted or is_old


def _discard(workspace: Path, target: Path) -> None:
    if (workspace / "earlier").exists() and not target.exists():
        (workspace / "earlier").rename(target)
    if (workspace / _MOVING).exists():
        _move_in(workspace, target)
    if (workspace / _GROUP).exists():
        _replace_group(workspace)
    shutil.rmtree(workspace, ignore_errors=True)


def _replace_group(workspace: Path) -> None:
    """Move a group's drafts into place. It may be run again after a kill.

    The last file, which describes the others, is away while they change, so that no reader takes
    new data for what the old one says.
    """
    *companions, last = map(Path, json.loads((workspace / _GROUP).read_text()))
    if (final := workspace / f"new{len(companions)}").exists():
        with suppress(OSError):
            shutil.copymode(last, final)
            last.unlink()
        for number, target in enumerate([*companions, last]):
            if (draft := workspace / f"new{number or ''}").exists():
                _replace_file(draft, target)
    (workspace / _GROUP).unlink()


def _replace_file(draft: Path, target: Path) -> None:
    if target.exists():
        with suppress(OSError):  # some file systems have no permissions
            shutil.copymode(target, draft)
    try:
        os.replace(draft, target)
    except OSError as error:
        if error.errno not in _CANNOT_BE_MOVED:
            raise
        shutil.copy2(draft, target)  # a file that is itself mounted can only be overwritten
        system.sync(target)


def _swap(workspace: Path, target: Path) -> None:
    draft = workspace / "new"
    if not target.exists():
        draft.rename(target)
        return
    with suppress(OSError):
        shutil.copymode(target, draft)
    if not system.exchange(draft, target):
        # A kill between these two leaves the earlier result for `settled` to put back.
        target.rename(workspace / "earlier")
        draft.rename(target)


def _move_in(workspace: Path, target: Path) -> None:
    """Move a draft's files into the target. It may be run again after a kill.

    The JSON report goes first and comes last, so that a folder that has one is whole.
    """
    moving = workspace / _MOVING
    names = [path.relative_to(moving) for path in moving.rglob("*") if path.is_file()]
    for name in (name for name in names if name.suffix == ".json"):
        (target / name).unlink(missing_ok=True)
    for stale in json.loads((workspace / _STALE).read_text()):
        (target / stale).unlink(missing_ok=True)
        with suppress(OSError):
            (target / stale).parent.rmdir()
    for name in sorted(names, key=lambda name: name.suffix == ".json"):
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(moving / name, target / name)
    shutil.rmtree(moving)


@contextmanager
def _locked(target: Path, home: Path) -> Iterator[None]:
    """Hold the target's lock.

    It is a file of our own, since the user's `flock` may hold the folder, and goes when we are
    done.
    """
    path = home / f"{_prefix(target, home)}lock"
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with ExitStack() as stack:
        while time.monotonic() < deadline:
            try:
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            except OSError:  # a reader may have no right to write here
                break
            taken = system.try_lock(descriptor)
            # The holder before us may have removed the file that we waited for.
            if taken is None or (taken and _is_at(descriptor, path)):
                stack.callback(_release, descriptor, path)
                break
            os.close(descriptor)
            time.sleep(0.005)
        yield


def _is_at(descriptor: int, path: Path) -> bool:
    with suppress(OSError):
        return os.path.samestat(os.fstat(descriptor), path.stat())
    return False


def _release(descriptor: int, path: Path) -> None:
    """Give up a lock, and remove its file.

    The file has to go while it is still locked, or the next holder could lose it. Windows cannot
    remove an open file, and for that reason never removes one that is held.
    """
    if sys.platform == "win32":
        os.close(descriptor)
    with suppress(OSError):
        path.unlink()
    if sys.platform != "win32":
        os.close(descriptor)
