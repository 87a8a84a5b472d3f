"""Refusing work that would not fit, since the system would end the process without a word."""

import math
import os
import re
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from structkf.errors import InputError

_SOURCES = (
    ("/proc/meminfo", r"MemAvailable:\s*(\d+) kB", 1024),
    ("/proc/self/limits", r"Max address space\s*(\d+)", 1),
    ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),  # a container's limit
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
)
_MARGIN = 0.8  # the share of the free memory that a recommended size takes


def available_memory() -> float:
    """The bytes that this process can hope for; infinite where the system does not say."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path, pattern, unit in _SOURCES:
        with suppress(OSError):
            if found := re.search(pattern, Path(path).read_text(encoding="ascii")):
                limits.append(int(found[1]) * unit)
    return min(limit for limit in limits if limit > 0)


def require_room(
    work: str, needed: float, remedy: str, size: int, cost: Callable[[int], float]
) -> None:
    """Raise ``InputError`` unless the bytes ``needed`` for some ``work`` are free.

    The ``remedy`` gets a round size below ``size`` whose ``cost`` in bytes does fit.
    """
    if needed <= (free := available_memory()):
        return
    fitting = max(bisect_right(range(size), _MARGIN * free, key=cost) - 1, 1)
    fitting -= fitting % 10 ** max(len(str(fitting)) - 2, 0)
    raise InputError(
        f"{work} needs about {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free. "
        + remedy.format(f"{fitting:,}")
    )
