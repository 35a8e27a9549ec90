"""Files and folders that appear whole or not at all, whatever kills the process."""

import ctypes
import errno
import os
import re
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_AT_CURRENT_FOLDER = -100
_EXCHANGE = 2  # the same flag on Linux and macOS


@contextmanager
def replacing_file(target: Path, check: Callable[[], None] = lambda: None) -> Iterator[Path]:
    """A path to write, which then takes the target's place. `check` may veto at the last moment."""
    with _workspace(target) as workspace:
        draft = workspace / "new"
        yield draft
        _sync(draft)
        with _locked(target.parent):
            check()
            _keep_permissions(target, draft)
            os.replace(draft, target)
        _sync(target.parent)


@contextmanager
def replacing_folder(target: Path, prepare: Callable[[Path], None]) -> Iterator[Path]:
    """A folder to fill, which then takes the target's place. `prepare` sees it just before."""
    with _workspace(target) as workspace:
        draft = workspace / "new"
        draft.mkdir()
        yield draft
        for path in [*draft.rglob("*"), draft]:
            _sync(path)
        with _locked(target.parent):
            prepare(draft)
            _keep_permissions(target, draft)
            if not target.exists():
                draft.rename(target)
            elif not _exchange(draft, target):
                # A kill between these two leaves the earlier result for `settled` to put back.
                target.rename(workspace / "earlier")
                draft.rename(target)
        _sync(target.parent)


@contextmanager
def settled(target: Path) -> Iterator[None]:
    """Look at the target while no other run replaces it, and after undoing a killed run's mess."""
    with _locked(target.parent):
        pattern = re.compile(re.escape(_prefix(target)) + "[0-9a-f]{12}")
        with suppress(OSError):
            for name in filter(pattern.fullmatch, os.listdir(target.parent)):
                with suppress(OSError), _locked(target.parent / name, wait=False) as abandoned:
                    if abandoned:
                        _discard(target.parent / name, target)
        yield


def _prefix(target: Path) -> str:
    return f".{target.name[:50]}.nlrm-draft-"


@contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    """A hidden folder beside the target, locked for as long as its owner lives."""
    workspace = target.parent / (_prefix(target) + secrets.token_hex(6))
    with ExitStack() as stack:
        with settled(target):
            stack.callback(_discard, workspace, target)
            workspace.mkdir()
            stack.enter_context(_locked(workspace))
        yield workspace


def _discard(workspace: Path, target: Path) -> None:
    if (workspace / "earlier").exists() and not target.exists():
        (workspace / "earlier").rename(target)
    shutil.rmtree(workspace, ignore_errors=True)


@contextmanager
def _locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Yields whether the lock is held. Some systems and network drives have no such locks."""
    descriptor, held = None, False
    with suppress(ImportError, OSError):
        import fcntl

        descriptor = os.open(folder, os.O_RDONLY)
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        held = True
    try:
        yield held
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. False where the system or the file system cannot."""
    if sys.platform == "win32":
        return False
    library, one, other = ctypes.CDLL(None, use_errno=True), bytes(first), bytes(second)
    if hasattr(library, "renameat2"):
        failed = library.renameat2(_AT_CURRENT_FOLDER, one, _AT_CURRENT_FOLDER, other, _EXCHANGE)
    elif hasattr(library, "renamex_np"):
        failed = library.renamex_np(one, other, _EXCHANGE)
    else:
        return False
    return not failed


def _keep_permissions(target: Path, draft: Path) -> None:
    if target.exists():
        shutil.copymode(target, draft)


def _sync(path: Path) -> None:
    if sys.platform == "win32" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # a full disk must not pass
            raise
    finally:
        os.close(descriptor)
