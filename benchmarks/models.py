"""What each model costs against constant correlation, on local vols and one thread."""

from collections.abc import Iterator

import numpy as np

import corrmodels as cm
from benchmarks.timing import best_time

STEPS = 100
LOCAL = cm.ParametricLocalCorrelation(0.5, 8.0, 0.1)
EQUICORRELATION = {
    "parametric local correlation": LOCAL,
    "local correlation from a table": cm.LocalCorrelation([[0.9, 0.6, 0.3]], times=[0], levels=[0.6, 1, 1.4]),
    "Jacobi correlation": cm.JacobiCorrelation(0.6, 2.0, 0.6, 1.0),
    "Jacobi correlation with leverage": cm.JacobiCorrelation(0.6, 2.0, 0.6, 1.0, leverage=-0.7),
    "Jacobi correlation with leverage and a local target": cm.JacobiCorrelation(
        0.6, 2.0, LOCAL, 1.0, None, -0.7
    ),
}


def _market(dim: int) -> cm.Market:
    skew = cm.LocalVol([0.0], [50.0, 100.0, 150.0], [[0.4, 0.25, 0.2]])
    assets = [cm.Asset(f"S{i}", 100.0, cm.Curve.exponential(0.02), skew) for i in range(dim)]
    return cm.Market(assets, cm.Curve.exponential(-0.02))


def _seconds_a_path(process: cm.CorrelationProcess, dim: int, n_paths: int) -> float:
    generator = cm.PathGenerator(_market(dim), process, dt=1 / 252)
    option = cm.IndexOption("put", 100.0, STEPS / 252)
    return best_time(lambda: cm.price(option, generator, n_paths, seed=1, workers=1)) / n_paths


def measure() -> Iterator[tuple[str, float, str]]:
    matrix = cm.equicorrelation(30, 0.6)
    constant = _seconds_a_path(cm.ConstantCorrelation(matrix), 30, 20_000)
    at_30 = {name: _seconds_a_path(process, 30, 20_000) for name, process in EQUICORRELATION.items()}
    for name, seconds in at_30.items():
        yield f"{name} over constant correlation, 30 names", seconds / constant, "<= 1.3"
    for name in ("parametric local correlation", "Jacobi correlation with leverage"):
        growth = _seconds_a_path(EQUICORRELATION[name], 500, 8_000) / at_30[name]
        yield (
            f"{name}: power of d in the time, from 30 names to 500",
            np.log(growth) / np.log(500 / 30),
            "<= 1.2",
        )
    others = {
        "local correlation on a base matrix": (LOCAL.replace(base=matrix), 20_000),
        "stochastic-local correlation": (cm.StochasticLocalCorrelation(LOCAL, 100.0, 0.9), 2_000),
        "Wishart correlation": (cm.Wishart(matrix, 40.0, -1.0, np.linalg.cholesky(matrix).T / 20**0.5), 500),
    }
    for name, (process, n_paths) in others.items():
        yield (
            f"{name} over constant correlation, 30 names",
            _seconds_a_path(process, 30, n_paths) / constant,
            "",
        )
