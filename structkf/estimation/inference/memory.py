"""Refusing a record that would not fit, since the system would end the process without a word."""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from structkf.errors import EstimationError

_WINDOW = 2e7  # numbers that the fit of one window holds
_SOURCES = (
    ("/proc/meminfo", r"MemAvailable:\s*(\d+) kB", 1024),
    ("/sys/fs/cgroup/memory.max", r"(\d+)", 1),  # a container's limit
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", r"(\d+)", 1),
)


def available_memory() -> float:
    """The bytes that this process can hope for; infinite where the system does not say."""
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path, pattern, unit in _SOURCES:
        with suppress(OSError):
            if found := re.search(pattern, Path(path).read_text(encoding="ascii")):
                limits.append(int(found[1]) * unit)
    return min(limit for limit in limits if limit > 0)


def require_memory(samples: int, *, sensors: int, states: int = 0, loads: int = 0) -> None:
    """Refuse a record unless its histories fit, and the matrices of one window.

    Each history counts as often as it was measured to be held at the estimate's peak.
    """
    numbers = samples * (24 * sensors + 6 * states + 6 * loads) + _WINDOW
    needed, free = 8.0 * numbers, available_memory()
    if needed > free:
        fitting = int(float(f"{0.8 * samples * free / needed:.1g}"))
        raise EstimationError(
            f"Estimating {samples:,} samples at once needs about {needed / 1e9:.3g} GB of memory, "
            f"and {free / 1e9:.3g} GB is free. Cut the record into parts of about {fitting:,} "
            'samples, resample it to a lower rate, or stream it through a filter such as "akf".'
        )
