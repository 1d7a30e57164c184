"""What the system lets this process use: its cgroups, as a container, SLURM or systemd sets them, and `ulimit`."""

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, in versions 1 and 2. Any of them may hold a limit."""
    for line in _words(MEMBERSHIP) or ["0::/", f"1:{controller}:/"]:
        _, controllers, path = (*line.split(":", 2), "", "")[:3]
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (CGROUPS / controllers / each for each in (own, *own.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    return [int(word) for name in names for word in _words(folder / name) if word.isdecimal()]


def memory_limit() -> float:
    """Bytes; infinite if there is none."""
    names = "memory.max", "memory.high", "memory.limit_in_bytes"
    limits: list[float] = [limit for folder in _groups("memory") for limit in _numbers(folder, *names)]
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(limit - taken, 0) + used.rss)  # addresses that are only reserved count too
    return min(limits, default=math.inf)


def available_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = [_numbers(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for folder in _groups("cpu")]
    return min([cores, *(math.ceil(each[0] / each[1]) for each in quotas if len(each) == 2 and all(each))])
