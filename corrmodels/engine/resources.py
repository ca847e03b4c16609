"""The memory and the processors that this process may use, within its control groups and its ``ulimit``."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_PROC = Path("/proc/self")
_THREAD_ADDRESS_SPACE = 2**27  # a stack, an arena of malloc's, and a block of paths
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
"""In versions 2 and 1: the limit, the usage, and the prefix of the statistics that include the groups below."""


def free_bytes() -> float:
    return max(min(psutil.virtual_memory().available, *_group_rooms(), _ulimit_room()), 0)


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min(cores, *_group_quotas(), _ulimit_room() / _THREAD_ADDRESS_SPACE / 2)), 1)


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""


@functools.cache
def _groups(proc: Path, controller: str) -> list[Path]:
    """The folders of this process's control groups and of all those above them, whose limits bind it too."""
    entries = [line.split(":", 2) for line in _text(proc / "cgroup").splitlines() if line.count(":") >= 2]
    places = {name: PurePosixPath(place) for _, names, place in entries for name in names.split(",")}
    folders = []
    for line in _text(proc / "mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if system[:1] == ["cgroup2"]:
            place = places.get("")
        elif system[:1] == ["cgroup"] and controller in system[-1].split(","):
            place = places.get(controller)
        else:
            continue
        root, top = (field.replace("\\040", " ") for field in mount[3:5])
        parts = place.relative_to(root).parts if place and place.is_relative_to(root) else ()
        folders += [Path(top, *parts[:depth]) for depth in range(len(parts) + 1)]
    return folders


def _group_rooms() -> Iterator[int]:
    """Each limit less what is in use. Cached files do not count, as the system gives them up on demand."""
    for folder in _groups(_PROC, "memory"):
        for limit_file, usage_file, prefix in _MEMORY_FILES:
            with contextlib.suppress(ValueError):  # no such file, or "max"
                limit, usage = int(_text(folder / limit_file)), int(_text(folder / usage_file) or 0)
                statistics = dict(line.split() for line in _text(folder / "memory.stat").splitlines())
                cached = sum(int(statistics.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
                yield limit - max(usage - cached, 0)


def _group_quotas() -> Iterator[float]:
    for folder in _groups(_PROC, "cpu"):
        terms = _text(folder / "cpu.max") or " ".join(_text(folder / f"cpu.cfs_{x}_us") for x in ("quota", "period"))
        with contextlib.suppress(ValueError):  # no such file, or "max"
            quota, period = map(int, terms.split())
            if quota > 0 and period > 0:
                yield quota / period


def _ulimit_room() -> float:
    """What the limits on the address space and on data leave."""
    if sys.platform == "win32":
        return math.inf
    import resource

    room = math.inf
    for kind, measure in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room = min(room, limit - getattr(psutil.Process().memory_info(), measure, 0))
    return room
