"""How time and memory grow with threads, paths, steps and names."""

import functools
import time
from collections.abc import Callable, Iterator

import corrmodels as cm
from benchmarks import books
from benchmarks.timing import Row, best_times, peak_bytes


def pricing(dim: int, n_paths: int, n_steps: int, workers: int | None = 1) -> Callable[[], object]:
    generator = cm.PathGenerator(books.skewed_market(dim), books.mrc(dim), dt=1 / n_steps)
    return functools.partial(cm.price, books.basket_call(dim), generator, n_paths, 1, workers)


def measure() -> Iterator[Row]:
    short = pricing(30, 5000, 100)
    four_short, threaded, more_paths, more_steps = best_times(
        lambda: [short() for _ in range(4)],  # timed alone, a short run would more often fall in a quiet spell
        pricing(30, 20_000, 100, 2),
        pricing(30, 20_000, 100),
        pricing(30, 5000, 400),
        clock=time.perf_counter,
    )
    base = four_short / 4
    yield "two threads, times as fast as one", more_paths / threaded, ">= 1.8"
    yield "4 times the paths, times as long", more_paths / base, "<= 4.4"
    yield "4 times the steps, times as long", more_steps / base, "<= 4.4"
    small, large = best_times(pricing(30, 1024, 50), pricing(100, 1024, 50), repeats=2)
    yield "100 names against 30, times as long (d^3 gives 37)", large / small, "<= 37"
    million, ten_million = (peak_bytes("scale", f"pricing(30, {n}, 2, None)()") for n in (10**6, 10**7))
    yield "10 times the paths, times the peak memory", ten_million / million, "<= 1.2"
    yield "10 million paths on 30 names, peak GB", ten_million / 1e9, "<= 1"
