"""Timing that leaves out compilation and passing noise."""

import time
from collections.abc import Callable

Row = tuple[str, float, str]
"""What was measured, the figure, and its target, such as ``">= 6"``, or nothing."""


def _seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best_times(*functions: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each function's shortest run after one to warm up. They take turns, so that a busy spell hits them all."""
    rounds = [[_seconds(function) for function in functions] for _ in range(1 + repeats)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def best_time(function: Callable[[], object], repeats: int = 5) -> float:
    return best_times(function, repeats=repeats)[0]
