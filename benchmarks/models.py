"""What each model costs against constant correlation, on local vols and one thread."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

import corrmodels as cm
from benchmarks import books
from benchmarks.timing import Row, best_times

STEPS = 100
LOCAL = cm.ParametricLocalCorrelation(0.5, 8.0, 0.1)
EQUICORRELATION = {
    "parametric local correlation": LOCAL,
    "local correlation from a table": cm.LocalCorrelation([[0.9, 0.6, 0.3]], times=[0], levels=[0.6, 1, 1.4]),
    "Jacobi correlation": cm.JacobiCorrelation(0.6, 2.0, 0.6, 1.0),
    "Jacobi with leverage": cm.JacobiCorrelation(0.6, 2.0, 0.6, 1.0, leverage=-0.7),
    "Jacobi with leverage and a local target": cm.JacobiCorrelation(0.6, 2.0, LOCAL, 1.0, None, -0.7),
}


def _seconds_a_path(runs: dict[str, tuple[cm.CorrelationProcess, int, int]]) -> dict[str, float]:
    """For each process, with its names and paths."""

    def pricing(process: cm.CorrelationProcess, dim: int, n_paths: int) -> Callable[[], object]:
        generator = cm.PathGenerator(books.skewed_market(dim), process, dt=1 / 252)
        return functools.partial(cm.price, cm.IndexOption("put", 100.0, STEPS / 252), generator, n_paths, 1, 1)

    seconds = best_times(*(pricing(*run) for run in runs.values()), repeats=8)
    return {name: each / runs[name][2] for name, each in zip(runs, seconds, strict=True)}


def measure() -> Iterator[Row]:
    matrix = cm.equicorrelation(30, 0.6)
    others = {
        "local correlation on a base matrix": (LOCAL.replace(base=matrix), 30, 10_000),
        "stochastic-local correlation": (cm.StochasticLocalCorrelation(LOCAL, 100.0, 0.9), 30, 500),
        "Wishart correlation": (
            cm.Wishart(matrix, 40.0, -1.0, np.linalg.cholesky(matrix).T / 20**0.5),
            30,
            250,
        ),
    }
    large = ("parametric local correlation", "Jacobi with leverage")
    seconds = _seconds_a_path(
        {
            "constant": (cm.ConstantCorrelation(matrix), 30, 10_000),
            **{name: (process, 30, 10_000) for name, process in EQUICORRELATION.items()},
            **others,
            **{f"500 {name}": (EQUICORRELATION[name], 500, 2_000) for name in large},
        }
    )
    for name in (*EQUICORRELATION, *others):
        target = "<= 1.3" if name in EQUICORRELATION else ""
        yield f"{name} over constant, 30 names", seconds[name] / seconds["constant"], target
    for name in large:
        power = math.log(seconds[f"500 {name}"] / seconds[name], 500 / 30)
        yield f"{name}: power of d in the time, from 30 names to 500", power, "<= 1.2"
