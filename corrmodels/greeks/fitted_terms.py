"""What a fit to the index chose, as parameters that can be moved, and the options that it chose them for."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.calibration.target import Target
from corrmodels.engine.plan import Plan
from corrmodels.engine.process import Process
from corrmodels.greeks.buckets import hats, round_spacing, standard_expiries
from corrmodels.greeks.bumps import Case, Figure
from corrmodels.market import black
from corrmodels.market.correlation import equicorrelation
from corrmodels.market.market import Market
from corrmodels.models.blended.process import BlendedCorrelation
from corrmodels.models.constant import ConstantCorrelation
from corrmodels.models.local.parametric import ParametricLocalCorrelation

_STRIKES = 10
_ROUGHNESS = 0.15
_TOLERANCE = 0.04
"""The share of a typical move by which an option may be missed. The slopes' own noise is about as large."""
_CAPPED = 0.999
_MOST_OWN_EXPIRIES = 4


class FittedTerms(ABC):
    """``bumps`` has one for each parameter, and ``target`` holds the options."""

    bumps: Array
    target: Target
    is_capped = False

    @abstractmethod
    def moved(self, changes: Array) -> Process: ...

    def inverse(self, slopes: Array) -> Array:
        """From the ``slopes`` of the options' vols in the parameters, the fit's move for a unit of each vol."""
        return np.asarray(np.linalg.pinv(slopes, rcond=1e-3), dtype=float)

    def plan_after(self, plan: Plan, changes: Array) -> Plan:
        assert plan.market is not None
        return plan.with_process(self.moved(changes).bind(plan.market))

    def figures(self, plan: Plan) -> Iterator[Figure]:
        for change in np.diag(self.bumps):
            yield {Case(plan=self.plan_after(plan, side * change)): side / (2 * change.max()) for side in (1, -1)}


class BlendTerms(FittedTerms):
    """A particle fit. Each option has a parameter that lifts the blend near its strike, since the expiry before."""

    def __init__(self, process: BlendedCorrelation, market: Market, times: Array, maturities: Array) -> None:
        own = np.unique(maturities[maturities > 0])
        own = own if own.size <= _MOST_OWN_EXPIRIES else own[-1:]
        usual = [t for t in standard_expiries(own[-1]) if np.abs(np.log(own / t)).min() > 0.2]
        expiries = np.unique(times[1:][np.abs(times[1:] - np.append(own, usual)[:, None]).argmin(axis=1)])
        central = Target.at_strikes(market, expiries, np.ones((expiries.size, 1))).vols
        spacings = np.array([[round_spacing(each)] for each in central[:, 0] * np.sqrt(expiries)])
        self._logs = np.log(1 + spacings * (np.arange(_STRIKES) - np.where(spacings < 0.2, 5, 4)))
        self._process, self._periods = process, expiries.searchsorted((times[:-1] + times[1:]) / 2)
        self.is_capped = bool((np.abs(process.blend) >= _CAPPED).any())
        self.target, self.bumps = (
            Target.at_strikes(market, expiries, np.exp(self._logs)),
            np.full(self._logs.size, 0.02),
        )

    def moved(self, changes: Array) -> Process:
        process, expiries = self._process, self.target.maturities
        lifts = np.array(
            [
                row @ hats(logs, np.log(process.moneyness))
                for logs, row in zip(self._logs, changes.reshape(self._logs.shape), strict=True)
            ]
        )
        times = np.union1d(process.times, expiries[np.abs(process.times - expiries[:, None]).min(axis=1) > 1e-6])
        blend = process.blend[np.minimum(process.times.searchsorted(times - 1e-6), process.times.size - 1)]
        lifted = blend + lifts[np.minimum(expiries.searchsorted(times - 1e-6), expiries.size - 1)] * (
            abs(blend) < _CAPPED
        )
        return process.replace(times=times, blend=np.clip(lifted, -1, 1))

    def inverse(self, slopes: Array) -> Array:
        """Options near a capped blend could be held only by huge moves. So moves are taken as smooth and bounded."""
        by_time, by_strike = (np.abs(np.subtract.outer(range(n), range(n))) for n in self._logs.shape)
        prior = np.kron(0.5**by_time, np.exp(-((by_strike / 3) ** 2) / 2) + _ROUGHNESS * (by_strike == 0))
        implied = slopes @ prior @ slopes.T
        vegas = black.vega(self.target.moneyness, self.target.vols, self.target.maturities[:, None])
        rarity = (vegas.max(axis=1, keepdims=True) / vegas).ravel()  # few paths reach a far strike
        noise = _TOLERANCE**2 * np.median(np.diag(implied)) * rarity + 1e-12
        return np.linalg.solve(implied + np.diag(noise), slopes @ prior).T

    def weigh(self, number: int, levels: Array, blends: Array) -> tuple[np.ndarray, Array]:
        """A ``Weighing``."""
        period = min(self._periods[number], len(self._logs) - 1)
        place = np.interp(np.log(levels), self._logs[period], np.arange(_STRIKES))
        below = np.minimum(place.astype(int), _STRIKES - 2)
        weights = np.array([below + 1 - place, place - below]) * (np.abs(blends) < _CAPPED)
        return period * _STRIKES + np.array([below, below + 1]), weights


class ParametricTerms(FittedTerms):
    """The logs of those of ``eta``, ``gamma`` and ``rho_min`` that the fit left off their bounds, by period."""

    def __init__(self, process: ParametricLocalCorrelation, market: Market) -> None:
        summary: Any = process.fitted_to
        self._process, self.target = process, Target.at_deltas(market, summary.maturities)
        count = summary.maturities.size
        self._values = np.array(
            [np.broadcast_to(getattr(process, name), count) for name in ("eta", "gamma", "rho_min")]
        )
        self._is_free = (self._values > 1e-3) & np.array([[True], [True], [summary.options.get("rho_min") is None]])
        self.bumps = np.full(self._is_free.sum(), 0.02)

    def moved(self, changes: Array) -> Process:
        values = self._values.copy()
        values[self._is_free] *= np.exp(changes)
        values[2] = np.minimum(values[2], 1)
        eta, gamma, rho_min = values[:, 0] if self._process.times is None else values
        return self._process.replace(eta=eta, gamma=gamma, rho_min=rho_min)


class ConstantTerms(FittedTerms):
    """One implied correlation."""

    def __init__(self, process: ConstantCorrelation, market: Market) -> None:
        summary: Any = process.fitted_to
        self._process, self.bumps = process, np.array([0.005])
        strike = np.array([[summary.options.get("moneyness", 1.0)]])
        self.target = (
            Target(summary.maturities, strike, np.array([[summary.options["vol"]]]))
            if "vol" in summary.options
            else Target.at_strikes(market, summary.maturities, strike)
        )

    def moved(self, changes: Array) -> Process:
        dim = len(self._process.matrix)
        rho = np.clip(self._process.matrix[0, 1] + changes[0], -1 / (dim - 1), 1)
        return self._process.replace(matrix=equicorrelation(dim, rho))


def fitted_terms(plan: Plan, maturities: Array) -> FittedTerms:
    """For a process that has its ``own_fit``, under trades with these ``maturities``."""
    process, market = plan.process, plan.market
    assert market is not None
    if isinstance(process, BlendedCorrelation):
        return BlendTerms(process, market, plan.times, maturities)
    if isinstance(process, ParametricLocalCorrelation):
        return ParametricTerms(process, market)
    assert isinstance(process, ConstantCorrelation)
    return ConstantTerms(process, market)
