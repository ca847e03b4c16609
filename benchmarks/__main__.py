"""``python -m benchmarks [TOPIC ...]`` prints each ratio beside its target. Run it with nothing else running."""

import importlib
import os
import platform
import sys

from numba.core.codegen import ll
from threadpoolctl import threadpool_limits

from benchmarks.timing import SkippedError
from corrmodels.kernels.lanes import LANES

TOPICS = (
    "accuracy",
    "quantlib",
    "jax",
    "release",
    "kernel",
    "scale",
    "risk",
    "schemes",
    "models",
    "calibration",
    "heston",
    "desk",
    "command",
)


def is_met(figure: float, target: str) -> bool:
    sign, bound = target.split()[:2]
    return figure >= float(bound) if sign.startswith(">") else figure <= float(bound)


def run(topic: str) -> int:
    """Print its rows, and count the targets that it misses."""
    missed = 0
    with threadpool_limits(1):
        for what, figure, target in importlib.import_module(f"benchmarks.{topic}").measure():
            miss = bool(target) and not is_met(figure, target)
            missed += miss
            print(f"  {what:<76}{figure:>9.3g}  {target}{'  MISSED' * miss}", flush=True)
    return missed


def main(topics: list[str]) -> int:
    if unknown := set(topics) - set(TOPICS):
        sys.exit(f"no benchmark is called {', '.join(sorted(unknown))}; choose among {', '.join(TOPICS)}")
    versions = ", ".join(
        f"{name} {importlib.import_module(name).__version__}" for name in ("numpy", "numba", "QuantLib")
    )
    print(f"{ll.get_host_cpu_name()} ({platform.machine()}), {os.cpu_count()} cores, {LANES} lanes")
    print(f"Python {platform.python_version()}, {versions}")
    missed = 0
    for topic in topics or TOPICS:
        print(f"\n{topic}")
        try:
            missed += run(topic)
        except SkippedError as need:
            print(f"  skipped: {need}")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
