"""The fast MRC scheme on one core, against batched NumPy and against the rate of a matrix multiply."""

import functools
import os
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

import corrmodels as cm
from benchmarks import books
from benchmarks.timing import Row, best_time, best_times

STEPS, DT = 250, 0.004
_THREE_POINTS = np.sqrt(3) * np.array([-1.0, 0, 0, 0, 0, 1])  # five Gaussian moments, and quicker to draw
_MATRIX_MULTIPLY = """
import time, timeit, numpy, threadpoolctl
a = numpy.random.default_rng(0).random((1536, 1536))
with threadpoolctl.threadpool_limits(1):
    print(2 * len(a) ** 3 / min(timeit.repeat(lambda: a @ a, timer=time.process_time, number=1, repeat=4)))
"""


def matrix_multiply_rate() -> float:
    """Operations a second on one core, in a process whose BLAS is free to pick its best kernel."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
    return float(subprocess.check_output([sys.executable, "-c", _MATRIX_MULTIPLY], env=environment))


def numpy_paths(process: cm.MRC, n_paths: int) -> np.ndarray:
    """The same scheme, on batches that fit the cache, with bounded noise and work done in place."""
    dim, rng = process.dim, np.random.default_rng(1)
    kappa, a = process.kappa[0], process.a[0]
    speed = 2 * kappa - (dim - 1) * a**2
    slope = np.exp(-speed * DT / 2)
    offset = (1 - slope) * np.where(np.eye(dim, dtype=bool), 1, 2 * kappa * process.c / speed)
    clock = a**2 * DT
    spread = np.sqrt(clock + (dim - 4) * clock**2 / 2) * _THREE_POINTS
    batches = np.array_split(np.tile(process.x0, (n_paths, 1, 1)), max(n_paths * dim**2 // 30_000, 1))
    for x in batches:
        for _ in range(STEPS):
            x *= slope
            x += offset
            rows = np.linalg.cholesky(x)
            rows += spread.take(rng.integers(6, size=x.shape, dtype=np.uint8))
            rows /= np.sqrt(np.einsum("pij,pij->pi", rows, rows))[..., None]
            np.matmul(rows, rows.transpose(0, 2, 1), out=x)
            x *= slope
            x += offset
    return np.concatenate(batches)


def measure() -> Iterator[Row]:
    for dim, n_paths, target in ((3, 16_000, ">= 20"), (10, 4000, ""), (30, 500, "")):
        process = books.mrc(dim)
        ours = functools.partial(process.simulate, [1.0], n_paths, cm.schemes.FastSecondOrder(), DT, 1, 1)
        theirs = functools.partial(numpy_paths, process, n_paths)
        deviations = ours().correlation.values[:, 0, 1, 0].std(), theirs()[:, 1, 0].std()
        assert np.isclose(*deviations, rtol=0.15), "the two versions simulated different things"
        peer, own = best_times(theirs, ours)
        yield f"d = {dim}: fast scheme, microseconds a step", 1e6 * own / n_paths / STEPS, ""
        yield f"d = {dim}: fast scheme, times as fast as batched NumPy", peer / own, target
    rounds = [(matrix_multiply_rate(), 4 * dim**3 / 3 * n_paths * STEPS / best_time(ours, repeats=3)) for _ in range(4)]
    limit, reached = np.max(rounds, axis=0)
    yield "matrix multiply, billion operations a second", limit / 1e9, ""
    yield "d = 30: share of that rate, at 4 d^3 / 3 a step", reached / limit, ">= 0.4"
