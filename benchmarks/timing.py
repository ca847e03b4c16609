"""Timing that leaves out compilation and passing noise, and peak memory."""

import re
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

Row = tuple[str, float, str]
"""What was measured, the figure, and its target, such as ``">= 6"``, or nothing."""


class SkippedError(Exception):
    """A topic cannot run here. The message says what it needs."""


def _seconds(function: Callable[[], object], clock: Callable[[], float]) -> float:
    start = clock()
    function()
    return clock() - start


def best_times(
    *functions: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """Each function's shortest run after one to warm up. They take turns, so that a busy spell hits them all.

    CPU time suits jobs on one thread; for several, give ``time.perf_counter``.
    """
    rounds = [[_seconds(function, clock) for function in functions] for _ in range(1 + repeats)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def best_time(function: Callable[[], object], repeats: int = 5) -> float:
    return best_times(function, repeats=repeats)[0]


def peak_bytes(topic: str, call: str) -> int:
    """The most memory held by a fresh process that makes a ``call`` in a topic's module."""
    if not Path("/proc/self/status").exists():  # getrusage would count the memory of this process too
        raise SkippedError("peak memory is measured on Linux only")
    script = f"from benchmarks import {topic}; {topic}.{call}; print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[1], text=True)
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
