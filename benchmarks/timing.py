"""Timing that leaves out compilation and passing noise."""

import time
from collections.abc import Callable


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best_time(function: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several runs, after one to warm up."""
    function()
    return min(seconds(function) for _ in range(repeats))
