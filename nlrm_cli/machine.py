"""How many cores and how much memory this process may really use."""

import math
import os
import re
from pathlib import Path

from nlrm_cli.errors import OptionError

_UNITS = "KMGT"
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# (limit file, usage file, the statistic for file cache that the kernel can drop)
_CGROUP_V2 = ("memory.max", "memory.current", "inactive_file")
_CGROUP_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def parse_size(size: str | int) -> int:
    """Bytes in `500M`, `1.5 GiB` or a plain number. The units are powers of 1024."""
    match = re.fullmatch(r"(\d+\.?\d*)\s*(?:([KMGT])I?)?B?", str(size).strip().upper())
    if not match or float(match[1]) == 0:
        raise OptionError(f"--memory must be a size such as 500M or 8G, not {size!r}")
    return int(float(match[1]) * 1024 ** (_UNITS.index(match[2]) + 1 if match[2] else 0))


def format_size(size: float) -> str:
    if size < 1024:
        return f"{size:.0f} bytes"
    power = min(int(math.log(size, 1024)), len(_UNITS))
    return f"{size / 1024**power:,.1f} {_UNITS[power - 1]}iB"


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quota = re.fullmatch(r"(\d+) (\d+)", _read(_CGROUP_ROOT / "cpu.max"))
    return min(cores or 1, math.ceil(int(quota[1]) / int(quota[2]))) if quota else cores or 1


def available_memory(cgroup_root: Path = _CGROUP_ROOT) -> int:
    """Free memory, or what is left under a container's limit where that is less."""
    reported = re.search(r"MemAvailable:\s+(\d+) kB", _read(Path("/proc/meminfo")))
    if not reported:
        import psutil

        return int(psutil.virtual_memory().available)
    free = int(reported[1]) * 1024
    for folder, (limit_file, usage_file, statistic) in _own_cgroups(cgroup_root):
        limit, usage = _read(folder / limit_file), _read(folder / usage_file)
        if limit.isdigit() and usage.isdigit():
            cache = re.search(rf"^{statistic} (\d+)", _read(folder / "memory.stat"), re.M)
            free = min(free, int(limit) - int(usage) + (int(cache[1]) if cache else 0))
    return max(free, 0)


def _own_cgroups(root: Path) -> list[tuple[Path, tuple[str, str, str]]]:
    """This process's control groups with their ancestors, since a limit on any of them binds."""
    groups = [(root, _CGROUP_V2), (root / "memory", _CGROUP_V1)]
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers in ("", "memory"):
            own = Path(path.lstrip("/"))
            files = _CGROUP_V1 if controllers else _CGROUP_V2
            groups += [(root / controllers / part, files) for part in (own, *own.parents[:-1])]
    return groups


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
