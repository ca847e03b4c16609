"""The example command, with no compiled kernels and then with them cached."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.timing import Row


def measure() -> Iterator[Row]:
    command = [sys.executable, "-c", "from corrmodels_desk.cli import main; main()", "price"]
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}  # as when installed
        for state, target in (("cold", "<= 30"), ("warm", "<= 5")):
            start = time.perf_counter()
            subprocess.run(command, env=environment, check=True, capture_output=True)
            yield f"corrmodels price, {state}, seconds", time.perf_counter() - start, target
