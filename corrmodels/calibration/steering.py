"""Choosing each step's blends so that the model's index options stay on the market's.

Dupire's equation is solved twice alongside the particles: with the index's own local variance, which gives
the market's options, and with the variance that the blends achieve, which gives the model's without Monte
Carlo noise. The two part only where a blend is capped. Asking for more variance where the model has fallen
behind keeps that gap from spreading to strikes and maturities that are within reach.
"""

from collections.abc import Sequence

import numpy as np

from corrmodels._checks import Array
from corrmodels.calibration.target import Target
from corrmodels.engine.grid import step_numbers
from corrmodels.kernels.assets import average_vols
from corrmodels.market.asset import Asset
from corrmodels.market.dupire import StrikeGrid
from corrmodels.market.market import Market
from corrmodels.market.times import SAME_TIME

_CATCH_UP = 0.03
"""A gap is closed over this share of the time so far, or over two steps if that is longer."""
_BIN_WIDTH = 0.3
"""In standard deviations of the index."""
_FEWEST_IN_BIN = 25
_WORTHLESS = 1e-12


def strike_grid(target: Target) -> StrikeGrid:
    deviations = np.median(target.vols, axis=1) * np.sqrt(target.maturities)
    return StrikeGrid(deviations.min() / 2, 12 * deviations.max(), spacing=0.06)


class Steering:
    """The market's and the model's time values on ``grid``, moved through ``times`` one step at a time."""

    def __init__(self, market: Market, index: Asset, grid: StrikeGrid, times: Array) -> None:
        self._grid, self._times = grid, times
        growth = index.growth(times)
        forwards = index.forward(times[:-1] + SAME_TIME) * np.sqrt(growth[1:] / growth[:-1])
        table = index.vol.times, index.vol.levels, index.vol.vols
        self._variances = np.maximum(average_vols(times, np.outer(forwards, grid.strikes), *table) ** 2, 1e-10)
        self._market, self._model = np.zeros((2, grid.strikes.size))
        self._market_cash = _cash_shares([index], np.ones(1), times)
        self._model_cash = _cash_shares(market.assets, market.index_units, times)

    def advance(self, number: int, moneyness: Array, variances: Array) -> Array:
        """Take step ``number``, and return its blends.

        ``variances`` holds the particles' index variance under perfect correlation, none, and the base's.
        """
        start, end = self._times[number : number + 2]
        own, before = self._variances[number], self._market.copy()
        self._diffuse(self._market, own, start, end)
        accrued = self._market - before
        gap = np.divide(before - self._model, accrued, out=np.zeros(own.size), where=accrued > _WORTHLESS)
        wanted = own * (1 + gap * min(0.5, (end - start) / (_CATCH_UP * end)))

        perfect, independent, base = self._given_index(moneyness, variances, own)
        room = np.where(wanted > base, perfect - base, base - independent)
        blends = np.clip(np.divide(wanted - base, room, out=np.zeros(own.size), where=room > 1e-9 * base), -1, 1)
        self._diffuse(self._model, base + blends * room, start, end)
        self._pay(self._market, self._market_cash[number + 1])
        self._pay(self._model, self._model_cash[number + 1])
        return blends

    def shortfall(self, t: float, moneyness: Array) -> Array:
        """The market's vols less the model's, once the steps have reached ``t``."""
        market, model = (self._grid.implied_vol(values, t, moneyness) for values in (self._market, self._model))
        return market - model

    def _given_index(self, moneyness: Array, variances: Array, own: Array) -> Array:
        """The means of ``variances`` given the index; beyond the particles, in proportion to ``own``."""
        logs = np.log(moneyness)
        places = np.clip(logs / (_BIN_WIDTH * max(logs.std(), 1e-6)) + 40.5, 0, 80).astype(np.intp)
        counts = np.bincount(places)
        starts = _full_bins(counts)
        sums = np.array([np.bincount(places, row) for row in (logs, *variances)])
        centres, *means = np.add.reduceat(sums, starts, axis=1) / np.add.reduceat(counts, starts)
        nodes = self._grid.logs
        inside = np.clip(nodes, centres[0], centres[-1])
        return np.array([np.interp(inside, centres, row) for row in means]) * own / np.interp(inside, nodes, own)

    def _diffuse(self, values: Array, variances: Array, start: float, end: float) -> None:
        steps = np.diff(np.linspace(np.sqrt(start), np.sqrt(end), 4 + int(16 * (1 - start / end))) ** 2)
        self._grid.advance(values, np.tile(variances, (steps.size, 1)), steps)

    def _pay(self, values: Array, share: float) -> None:
        """Cash that leaves the forward spreads the index's moneyness out."""
        if share:
            strikes = 1 + (self._grid.strikes - 1) * (1 - share)
            values[:] = np.where(values > _WORTHLESS, self._grid.interpolate(values, strikes), values) / (1 - share)


def _full_bins(counts: np.ndarray) -> list[int]:
    """Where bins start once thin ones have joined their neighbours."""
    starts, held, left = [0], 0, int(counts.sum())
    for place, count in enumerate(counts.tolist()):
        if min(held, left) >= _FEWEST_IN_BIN:
            starts.append(place)
            held = 0
        held, left = held + count, left - count
    return starts


def _cash_shares(assets: Sequence[Asset], units: Array, times: Array) -> Array:
    """The share of a basket's forward that is paid out in cash at each of ``times``."""
    cash = np.zeros(times.size + 1)
    for asset, held in zip(assets, units, strict=True):
        for paid in asset.dividends:
            cash[step_numbers(times, np.array([paid.time]))[0]] += held * paid.cash
    if not cash.any():
        return cash
    after = sum(held * asset.forward(times + SAME_TIME) for asset, held in zip(assets, units, strict=True))
    return cash[:-1] / (after + cash[:-1])
