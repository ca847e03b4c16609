"""The cost of a step of each MRC scheme, over that of FastSecondOrder, on one core."""

import functools
from collections.abc import Iterator

import corrmodels as cm
from benchmarks.timing import Row, best_times

TARGETS = {"SecondOrder": "<= 5", "DirectSecondOrder": "", "MomentMatched": ""}


def measure() -> Iterator[Row]:
    for dim in (10, 30, 60):
        c = cm.equicorrelation(dim, 0.5)
        process = cm.MRC(c, 2.0, c, 0.9 * cm.MRC.largest_a(2.0, c, "fast"))
        run = functools.partial(
            process.simulate, [0.25], 1_000_000 // dim**2, dt=0.01, seed=1, workers=1, record="average_correlation"
        )
        schemes = [getattr(cm.schemes, name)() for name in ("FastSecondOrder", *TARGETS)]
        fast, *others = best_times(*(functools.partial(run, scheme=scheme) for scheme in schemes))
        for (name, target), seconds in zip(TARGETS.items(), others, strict=True):
            yield f"{name} over FastSecondOrder, d = {dim}", seconds / fast, target
