"""The paper's parametric local correlation, by least squares on common random numbers."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy

from corrmodels._checks import Array, number
from corrmodels.calibration.fit import Fit
from corrmodels.calibration.implied import constant_smiles
from corrmodels.calibration.naming import named
from corrmodels.calibration.report import smile_fit
from corrmodels.calibration.smiles import N_PATHS, Run
from corrmodels.calibration.target import Target, checked_maturities
from corrmodels.market import black
from corrmodels.market.market import Market
from corrmodels.models.local.parametric import ParametricLocalCorrelation

_REMEDY = "three parameters cannot take this smile's shape; particle can"
_SKETCH_PATHS, _SKETCH_STEPS = 2000, 40
_SETTLED = 1e-4
"""The search ends once a round moves no vol by more than this."""
_MOST_ROUNDS = 5
_FLOOR_GAIN = 2e-4
"""A floor is kept only if it brings the vols this much closer, in root mean square."""

# The unknowns: the correlation at the forward; gamma times the index's standard deviation; rho_min.
_LOW, _HIGH = np.array([1e-4, 0.0, 0.0]), np.array([1 - 1e-4, 12.0, 1.0])
_LARGEST_EXPONENT = 600.0


def parametric(
    market: Market,
    maturity: Any,
    seed: int | None = None,
    *,
    rho_min: float | None = None,
    n_paths: int = N_PATHS,
    dt: float | None = None,
    workers: int | None = None,
) -> Fit[ParametricLocalCorrelation]:
    """The ``eta``, ``gamma`` and ``rho_min`` that come closest to the index's smile at ``maturity``.

    A list of maturities is bootstrapped: each period's parameters fit the smile at its end. ``rho_min`` is
    held if it is given; otherwise it is fitted, and is 0 where a floor does not improve the fit.
    The report adds the three by maturity.
    """
    maturities = checked_maturities(market, maturity)
    floor = None if rho_min is None else number(rho_min, "rho_min", low=0, high=1)
    run, target = Run.of(market, n_paths, seed, dt, workers), Target.at_deltas(market, maturities)
    reachable = _reachable(run, target)
    aim = dataclasses.replace(target, vols=reachable)

    periods: list[Array] = []
    for k in range(maturities.size):
        periods.append(_Period(run, aim.only(k), maturities[: k + 1], periods).solve(floor))
    columns = zip(("eta", "gamma", "rho_min"), np.transpose(periods), strict=True)
    variables = {name: ("maturity", values) for name, values in columns}
    process = named(_process(maturities, periods), market)
    shortfall = target.vols - reachable
    return smile_fit("parametric", process, run, target, shortfall, variables, remedy=_REMEDY, rho_min=floor)


def _reachable(run: Run, target: Target) -> Array:
    """The target's vols, brought within those of zero and of perfect correlation."""
    vols = target.vols
    for rho, side, nearer in ((0.0, -1, np.fmax), (1.0, 1, np.fmin)):
        rough = constant_smiles(dataclasses.replace(run, n_paths=_SKETCH_PATHS), target, rho)
        if (side * (rough.vols - vols) < 5 * rough.stderr).any():
            vols = nearer(vols, constant_smiles(run, target, rho).vols)
    return vols


def _process(ends: Array, periods: Sequence[Array]) -> ParametricLocalCorrelation:
    if len(periods) == 1:
        return ParametricLocalCorrelation(*periods[0])
    eta, gamma, rho_min = np.transpose(periods)
    return ParametricLocalCorrelation(eta, gamma, rho_min, times=ends)


class _Period:
    """The search for the last period's parameters.

    The optimiser runs on a sketch, with few paths and steps. Each round measures the sketch's errors at the
    latest answer against a full run and takes them out, so the answer is as accurate as the full run.
    """

    def __init__(self, run: Run, target: Target, ends: Array, earlier: Sequence[Array]) -> None:
        self._run, self._target, self._ends, self._earlier = run, target, ends, earlier
        t = ends[-1]
        sketch = dataclasses.replace(run, n_paths=min(run.n_paths, _SKETCH_PATHS), dt=t / _SKETCH_STEPS)
        self._sketched = functools.cache(lambda *x: self._misses(sketch, np.array(x)))
        self._deviation = float(np.median(target.vols) * np.sqrt(t))
        self._log_forward = float(np.log(run.market.index_forward(t) / run.market.index_level))
        self._time_values = black.time_value(target.moneyness, target.vols, t)[0]
        self._vegas = black.vega(target.moneyness, target.vols, t)[0]

    def solve(self, floor: float | None) -> Array:
        """``eta``, ``gamma`` and ``rho_min``."""
        start = np.array([0.5 if floor is None else (1 + floor) / 2, 1.0, floor or 0.0])
        x, misses = self._search(np.clip(start, _LOW, _HIGH), 2, 0.0)
        offset: Array | float = 0.0
        for _ in range(_MOST_ROUNDS):
            before = self._misses(self._run, x)
            offset = offset + before - misses
            x, misses = self._search(x, 2, offset) if floor is not None else self._best_floor(x, offset)
            if np.abs(misses - before).max() < _SETTLED:
                break
        return self._parameters(x)

    def _best_floor(self, x: Array, offset: Array | float) -> tuple[Array, Array]:
        """A floor that no path reaches has no slope to follow, so that search starts from one that binds."""
        without = self._search(np.append(x[:2], 0.0), 2, offset)
        if _size(without[1]) < _FLOOR_GAIN:
            return without
        floored = self._search(np.append(x[:2], x[2] or 0.8 * x[0]), 3, offset)
        return floored if _size(floored[1]) < _size(without[1]) - _FLOOR_GAIN else without

    def _search(self, start: Array, n_free: int, offset: Array | float) -> tuple[Array, Array]:
        """The best of the first ``n_free`` unknowns on the corrected sketch, and their misses."""

        def misses(free: Array) -> Array:
            return self._sketched(*free, *start[n_free:]) + offset

        found = scipy.optimize.least_squares(
            misses,
            start[:n_free],
            lambda free: _slopes(misses, free),
            bounds=(_LOW[:n_free], _HIGH[:n_free]),
            method="dogbox",
            ftol=1e-2,
            xtol=1e-3,
            gtol=None,
            max_nfev=20,
        )
        return np.append(found.x, start[n_free:]), found.fun

    def _parameters(self, x: Array) -> Array:
        gamma = min(x[1] / self._deviation, _LARGEST_EXPONENT / max(abs(self._log_forward), 1e-9))
        return np.array([(1 / x[0] - 1) * np.exp(-gamma * self._log_forward), gamma, x[2]])

    def _misses(self, run: Run, x: Array) -> Array:
        """Model less market vols, to first order in the price, which is known even where a vol is not."""
        process = _process(self._ends, [*self._earlier, self._parameters(x)])
        return (run.smiles(process, self._target).time_values[0] - self._time_values) / self._vegas


def _slopes(misses: Callable[[Array], Array], x: Array) -> Array:
    """Differences toward the middle of the bounds, wide enough to span the kinks of single paths."""
    steps = np.where(x < _HIGH[: x.size] / 2, 2e-3, -2e-3) * _HIGH[: x.size]
    centre = misses(x)
    return np.transpose([(misses(x + step) - centre) / step.sum() for step in np.diag(steps)])


def _size(misses: Array) -> float:
    return float(np.sqrt(np.mean(misses**2)))
