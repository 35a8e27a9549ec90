"""How many cores and how much memory this process may really use."""

import math
import re
from pathlib import Path

from nlrm_cli.errors import OptionError
from nlrm_cli.host import system

_UNITS = "KMGT"
# (limit file, usage file, the statistic for file cache that the kernel can drop)
_CGROUP_V2 = ("memory.max", "memory.current", "inactive_file")
_CGROUP_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def parse_size(size: str | int) -> int:
    """Return the bytes in `500M`, `1.5 GiB` or a plain number. The units are powers of 1024."""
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
    """Return the cores that this process may run on, or fewer under a container's quota."""
    cores = system.allowed_cores()
    for group in set(system.control_groups("cpu")):
        quota = system.read_text(group / "cpu.max") or " ".join(
            system.read_text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")
        )
        if limit := re.fullmatch(r"([1-9]\d*) ([1-9]\d*)", quota):
            cores = min(cores, math.ceil(int(limit[1]) / int(limit[2])))
    return cores


def available_memory(cgroup_root: Path = system.CGROUP_ROOT) -> int:
    """Return the free memory, or what is left under a container's limit where that is less."""
    free = system.free_memory()
    for group in set(system.control_groups("memory", cgroup_root)):
        for limit_file, usage_file, statistic in _CGROUP_V2, _CGROUP_V1:
            limit = system.read_text(group / limit_file)
            if limit.isdigit() and (usage := system.read_text(group / usage_file)).isdigit():
                cache = re.search(
                    rf"^{statistic} (\d+)", system.read_text(group / "memory.stat"), re.M
                )
                free = min(free, int(limit) - int(usage) + (int(cache[1]) if cache else 0))
    return max(free, 0)
