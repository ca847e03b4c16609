"""The cost of a step of each MRC scheme, over that of FastSecondOrder, on one core."""

import functools
from collections.abc import Iterator

import corrmodels as cm
from benchmarks.timing import best_time

STEPS = 20


def _seconds(scheme: cm.Scheme, dim: int) -> float:
    c = cm.equicorrelation(dim, 0.5)
    process = cm.MRC(c, 2.0, c, 0.9 * cm.MRC.largest_a(2.0, c, "fast"))
    n_paths = 1_000_000 // dim**2
    run = functools.partial(process.simulate, record="average_correlation", seed=1, workers=1)
    return best_time(lambda: run([0.2], n_paths, scheme, 0.2 / STEPS), repeats=5)


def measure() -> Iterator[tuple[str, float, str]]:
    others = {
        cm.schemes.SecondOrder: "<= 5",
        cm.schemes.DirectSecondOrder: "",
        cm.schemes.MomentMatched: "",
    }
    for dim in (10, 30, 60):
        fast = _seconds(cm.schemes.FastSecondOrder(), dim)
        for scheme, target in others.items():
            yield f"{scheme.__name__} over FastSecondOrder, d = {dim}", _seconds(scheme(), dim) / fast, target
