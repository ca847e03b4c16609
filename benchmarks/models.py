"""What each model costs against constant correlation, on local vols and one thread."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

import corrmodels as cm
from benchmarks import books
from benchmarks.timing import Row, best_times
from corrmodels.toolkit import Array

STEPS = 100
LOCAL = cm.ParametricLocalCorrelation(0.5, 8.0, 0.1)
EQUICORRELATION = {
    "parametric local correlation": LOCAL,
    "local correlation from a table": cm.LocalCorrelation([[0.9, 0.6, 0.3]], times=[0], levels=[0.6, 1, 1.4]),
    "Jacobi correlation": cm.JacobiCorrelation(0.6, 2.0, 0.6, 1.0),
    "Jacobi with leverage": cm.JacobiCorrelation(0.6, 2.0, 0.6, 1.0, leverage=-0.7),
    "Jacobi with leverage and a local target": cm.JacobiCorrelation(0.6, 2.0, LOCAL, 1.0, None, -0.7),
}


class OwnRho(cm.EquicorrelationProcess[Array]):
    """A user's process: ``rho`` is the logistic of a Brownian motion."""

    def start(self, step: cm.Step) -> Array:
        return np.zeros(step.n_paths)

    def evolve(self, state: Array, step: cm.Step) -> Array:
        return state + math.sqrt(step.dt) * step.rng.standard_normal(step.n_paths)

    def rho_on_paths(self, state: Array, step: cm.Step) -> Array:
        return 1 / (1 + np.exp(-state))


class OwnRegimes(cm.RegimeProcess[Array]):
    """A user's process: four equally likely regimes, which change sooner when the index is down."""

    def start(self, step: cm.Step) -> Array:
        return step.rng.integers(4, size=step.n_paths)

    def evolve(self, state: Array, step: cm.Step) -> Array:
        return (state + (step.rng.random(step.n_paths) < 1 - np.exp(-step.dt / step.index_ratio**4))) % 4

    def regime_matrices(self, dim: int) -> list[float]:
        return [0.2, 0.4, 0.6, 0.9]

    def regime_on_paths(self, state: Array, step: cm.Step) -> Array:
        return state


OWN = {"a NumPy EquicorrelationProcess": OwnRho(), "a NumPy RegimeProcess": OwnRegimes()}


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
            **{name: (process, 30, 10_000) for name, process in (EQUICORRELATION | OWN).items()},
            **others,
            **{f"500 {name}": (EQUICORRELATION[name], 500, 2_000) for name in large},
        }
    )
    for name in (*EQUICORRELATION, *OWN, *others):
        pays_once = name in EQUICORRELATION and "local target" not in name  # for the index, or for leverage
        target = "<= 1.3" if pays_once else "<= 3" if name in OWN else ""
        yield f"{name} over constant, 30 names", seconds[name] / seconds["constant"], target
    for name in large:
        power = math.log(seconds[f"500 {name}"] / seconds[name], 500 / 30)
        yield f"{name}: power of d in the time, from 30 names to 500", power, "<= 1.2"
    for dim in (10, 30):
        market, base = books.skewed_market(dim), books.mrc(dim)
        generators = (
            cm.PathGenerator(market, each) for each in (base, cm.JacobiCorrelation(0.3, 3, 0.3, 1, base, -0.6))
        )
        put = cm.IndexOption("put", 100.0, 1.0)
        alone, both = best_times(*(functools.partial(cm.price, put, each, 4000, 1, 1) for each in generators))
        yield f"Jacobi with leverage over its MRC base, {dim} names, default steps", both / alone, "<= 1.3"
