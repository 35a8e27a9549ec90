"""What only some operating systems have, each with a fallback: locks, swapping two folders, mount
points, extended attributes and control groups."""

import ctypes
import errno
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

CGROUP_ROOT = Path("/sys/fs/cgroup")
_AT_CURRENT_FOLDER = -100
_EXCHANGE = 2  # the same flag on Linux and macOS


def try_lock(descriptor: int) -> bool | None:
    """Say whether the lock was taken, or None where there are no locks. Death releases it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except (ImportError, OSError):
        return None
    return True


def was_handed_lock(path: str) -> bool:
    """Say whether the lock on this file is this process's own, as under `flock FILE nlrm ...`."""
    for name in os.listdir("/dev/fd") if os.path.isdir("/dev/fd") else ():
        with suppress(OSError, ValueError):
            descriptor = int(name)
            same = os.path.samestat(os.fstat(descriptor), os.stat(path))
            if same and os.get_inheritable(descriptor) and try_lock(descriptor):
                return True
    return False


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. False where the system or the file system cannot."""
    if sys.platform == "win32":
        return False
    library = ctypes.CDLL(None, use_errno=True)
    source = bytes(first)
    target = bytes(second)
    if hasattr(library, "renameat2"):
        return not library.renameat2(
            _AT_CURRENT_FOLDER, source, _AT_CURRENT_FOLDER, target, _EXCHANGE
        )
    return hasattr(library, "renamex_np") and not library.renamex_np(source, target, _EXCHANGE)


def sync(path: Path) -> None:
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


def is_mount_point(path: Path) -> bool:
    """Say whether this is a mount point. Linux's own list also has the bind mounts."""
    spelled = re.sub(r"[ \t\n\\]", lambda match: f"\\{ord(match[0]):03o}", str(path))
    mounts = read_text(Path("/proc/self/mountinfo")).splitlines()
    return os.path.ismount(path) or any(line.split(" ")[4:5] == [spelled] for line in mounts)


def set_attribute(path: Path, name: str, value: bytes) -> bool:
    with suppress(OSError, AttributeError):
        os.setxattr(path, name, value)
        return True
    return False


def get_attribute(path: Path, name: str) -> bytes | None:
    with suppress(OSError, AttributeError):
        return os.getxattr(path, name)
    return None


def allowed_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def free_memory() -> int:
    if reported := re.search(r"MemAvailable:\s+(\d+) kB", read_text(Path("/proc/meminfo"))):
        return int(reported[1]) * 1024
    import psutil

    return int(psutil.virtual_memory().available)


def control_groups(controller: str, root: Path = CGROUP_ROOT) -> Iterator[Path]:
    """Yield this process's groups of either version and their ancestors, since any can bind."""
    yield from (root, root / controller)
    for line in read_text(Path("/proc/self/cgroup")).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for mount in dict.fromkeys([controllers, controllers and controller]):
                yield from (root / mount / part for part in (group, *group.parents))


def read_text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
