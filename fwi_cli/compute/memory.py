"""How much memory a run may use, and how much it has used."""

import sys
from pathlib import Path

import psutil

from fwi_cli.compute.limits import memory_limit

FREE_SHARE = 0.8


def default_budget() -> int:
    """Most of the free memory (bytes), within what the system allows."""
    return int(FREE_SHARE * min(psutil.virtual_memory().available, memory_limit()))


def peak_memory() -> int:
    """The most that this process has held (bytes)."""
    if sys.platform == "win32":
        return int(psutil.Process().memory_info().peak_wset)
    if sys.platform == "linux":  # getrusage would count what the parent process held before exec
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def format_bytes(size: float) -> str:
    """For example "1.5 GB"."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size / 1e6:.3g} MB"
