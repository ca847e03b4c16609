"""What each model costs against constant correlation, on local vols and one thread."""

import functools
import math
from collections.abc import Iterator

import numpy as np

import corrmodels as cm
from benchmarks.timing import best_time

STEPS, ROUNDS = 100, 4
LOCAL = cm.ParametricLocalCorrelation(0.5, 8.0, 0.1)
EQUICORRELATION = {
    "parametric local correlation": LOCAL,
    "local correlation from a table": cm.LocalCorrelation([[0.9, 0.6, 0.3]], times=[0], levels=[0.6, 1, 1.4]),
    "Jacobi correlation": cm.JacobiCorrelation(0.6, 2.0, 0.6, 1.0),
    "Jacobi correlation with leverage": cm.JacobiCorrelation(0.6, 2.0, 0.6, 1.0, leverage=-0.7),
    "Jacobi correlation with leverage and a local target": cm.JacobiCorrelation(0.6, 2.0, LOCAL, 1.0, None, -0.7),
}


def _market(dim: int) -> cm.Market:
    skew = cm.LocalVol([0.0], [50.0, 100.0, 150.0], [[0.4, 0.25, 0.2]])
    assets = [cm.Asset(f"S{i}", 100.0, cm.Curve.exponential(0.02), skew) for i in range(dim)]
    return cm.Market(assets, cm.Curve.exponential(-0.02))


def _seconds_a_path(runs: dict[str, tuple[cm.CorrelationProcess, int, int]]) -> dict[str, float]:
    """For each process, with its names and paths. They take turns, as the machine's speed drifts."""
    option, best = cm.IndexOption("put", 100.0, STEPS / 252), dict.fromkeys(runs, math.inf)
    for _ in range(ROUNDS):
        for name, (process, dim, n_paths) in runs.items():
            generator = cm.PathGenerator(_market(dim), process, dt=1 / 252)
            run = functools.partial(cm.price, option, generator, n_paths, seed=1, workers=1)
            best[name] = min(best[name], best_time(run, repeats=1) / n_paths)
    return best


def measure() -> Iterator[tuple[str, float, str]]:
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
    large = ("parametric local correlation", "Jacobi correlation with leverage")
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
        yield f"{name} over constant correlation, 30 names", seconds[name] / seconds["constant"], target
    for name in large:
        power = math.log(seconds[f"500 {name}"] / seconds[name], 500 / 30)
        yield f"{name}: power of d in the time, from 30 names to 500", power, "<= 1.2"
