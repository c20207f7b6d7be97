"""How many cores this process may keep busy."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

_CGROUP, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_SHARERS: ContextVar[int] = ContextVar("threads that share the cores", default=1)


def share_cores_on_this_thread(threads: int) -> None:
    """From now on, leave this thread only its part of the cores, as one of so many."""
    _SHARERS.set(threads)


def usable_cores() -> int:
    """Within a cluster job's share of the machine, and a container's quota.

    Threads beyond a quota use it up while they wait for each other, and then all are paused.
    """
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return max(math.floor(min([cores, *_quotas()]) + 0.5) // _SHARERS.get(), 1)


def _quotas() -> Iterator[float]:
    """Of the process's control group and those above it, under either version of cgroups."""
    try:
        groups = [line.split(":", 2) for line in _MEMBERSHIP.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, name in groups:
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        group = Path(name.lstrip("/"))
        for folder in (_CGROUP / controllers / each for each in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):  # no limit reads as "max", or as -1
                quota, period = map(int, " ".join((folder / f).read_text() for f in files).split())
                if quota > 0:
                    yield quota / period
