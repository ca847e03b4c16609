"""Whole prices against release 1.0.0, with default settings and equal paths, on one core.

``CORRMODELS_RELEASE`` names a checkout of that release, and ``CORRMODELS_MARKET`` a market folder whose data reach two
years; without one, it is the example market.
"""

import json
import math
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.timing import Row, SkippedError

JOBS = {
    "note": ("a two-year quarterly autocallable, constant correlation", 4),
    "put": ("a one-year index put, MRC", 4),
    "fitted put": ("the same under a particle fit", 2),
    "worst-of": ("a three-name worst-of in that market, MRC", 60),
    "daily note": ("a note with a daily knock-in, MRC", 2.5),
}


def _run(checkout: Path) -> dict[str, Any]:
    folder = os.environ.get("CORRMODELS_MARKET")
    command = [sys.executable, "-P", str(Path(__file__).with_name("release_jobs.py")), *([folder] if folder else [])]
    paths = os.pathsep.join(map(str, (checkout, checkout / "adapters")))
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    results = json.loads(subprocess.check_output(command, env={**os.environ, **one_thread, "PYTHONPATH": paths}))
    assert Path(results["file"]).is_relative_to(checkout), f"it imported {results['file']}, not from {checkout}"
    return results


def measure() -> Iterator[Row]:
    if not (given := os.environ.get("CORRMODELS_RELEASE")):
        raise SkippedError("set CORRMODELS_RELEASE to a checkout of release 1.0.0")
    if not (Path(given) / "corrmodels").is_dir() or (old := _run(Path(given).resolve()))["version"] != "1.0.0":
        sys.exit(f"CORRMODELS_RELEASE is {given}, which is not a checkout of release 1.0.0")
    new = _run(Path(__file__).resolve().parents[1])
    for job, (what, target) in JOBS.items():
        gap, error = old[job]["price"] - new[job]["price"], math.hypot(old[job]["stderr"], new[job]["stderr"])
        assert abs(gap) < 5 * error, f"the two versions give other prices for {what}"
        yield f"{what}: times as fast", old[job]["seconds"] / new[job]["seconds"], f">= {target}"
    ratio = new["worst-of"]["seconds"] / new["own worst-of"]["seconds"]
    yield "the worst-of, over its cost in a market of its own", ratio, "<= 1.3"
