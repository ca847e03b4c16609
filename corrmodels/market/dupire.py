"""Implied vols from local vols, by Dupire's forward equation on a unit forward."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from corrmodels._checks import Array, array, number
from corrmodels._errors import CorrModelsError
from corrmodels.kernels.dupire import dupire_steps
from corrmodels.market import black
from corrmodels.market.asset import Asset, ImpliedVols
from corrmodels.market.local_vol import LocalVol

_SMALLEST_PRICE = 1e-12
_STEPS = 80


class StrikeGrid:
    """Strikes over the forward, dense within ``narrow`` of it in logs and reaching out to ``wide``."""

    def __init__(self, narrow: float, wide: float, spacing: float) -> None:
        self._narrow, self._spacing = narrow, spacing
        self._centre = int(np.ceil(np.arcsinh(min(wide, 20.0) / narrow) / spacing))
        self.logs = narrow * np.sinh(spacing * np.arange(-self._centre, self._centre + 1))
        self.strikes = np.exp(self.logs)

    def stencil(self, moneyness: Array) -> tuple[np.ndarray, Array, Array]:
        """For cubic interpolation: four nodes around each strike, and their weights.

        The third array turns a node's time value into the price of the strike's own kind of option, whose
        log is smooth across the forward.
        """
        place = np.arcsinh(np.log(moneyness) / self._narrow) / self._spacing + self._centre
        first = np.clip(np.floor(place).astype(int) - 1, 1, self.strikes.size - 5)
        nodes = first[:, None] + np.arange(4)
        a, b, c, d = (place[:, None] - nodes).T
        weights = np.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=1)
        sign = np.where(moneyness < 1, -1.0, 1.0)[:, None]
        return nodes, weights, np.maximum(sign * (1 - self.strikes[nodes]), 0)

    def advance(self, values: Array, variances: Array, steps: Array) -> None:
        """Move time ``values`` through ``steps``, in place, under local ``variances`` by step and strike."""
        nothing = np.zeros((self.strikes.size, 0))
        dupire_steps(self.strikes, values, variances, steps, nothing, nothing)

    def interpolate(self, values: Array, moneyness: Array) -> Array:
        """Time values between the nodes."""
        nodes, weights, intrinsic = self.stencil(moneyness)
        return np.exp((weights * np.log(np.maximum(values[nodes], _SMALLEST_PRICE) + intrinsic)).sum(axis=1))

    def implied_vol(self, values: Array, t: float, moneyness: Array) -> Array:
        """Black vols from the nodes' time ``values``; flat where options are worth under 1e-12."""
        priced = self.strikes[values > _SMALLEST_PRICE]
        if priced.size < 8:
            return np.zeros(moneyness.shape)
        inside = np.clip(moneyness.ravel(), priced[2], priced[-3])
        return black.implied_vol(self.interpolate(values, inside), inside, t).reshape(moneyness.shape)


def step_edges(start: float, end: float, refinement: int = 1) -> Array:
    """Steps even in the square root of time, which keeps Crank-Nicolson calm at the payoff's kink."""
    edges = np.linspace(np.sqrt(start), np.sqrt(end), refinement * (6 + int(34 * (1 - start / end) ** 2))) ** 2
    edges[[0, -1]] = start, end
    return edges


def time_values(
    vol: LocalVol, asset: Asset, grid: StrikeGrid, times: Array, clock: Callable[[Array], Array] = np.asarray
) -> list[Array]:
    """Those on ``grid`` at each of ``times``, in one pass, under vols that accrue on ``clock``."""
    history = [np.zeros(grid.strikes.size)]
    for start, end in zip([0.0, *times[:-1]], times, strict=True):
        edges = step_edges(start, end, refinement=2)
        middles = (edges[:-1] + edges[1:]) / 2
        rows = [vol(t, forward * grid.strikes) for t, forward in zip(middles, asset.forward(middles), strict=True)]
        history.append(history[-1].copy())
        grid.advance(history[-1], np.square(rows), np.diff(clock(edges)))
    return history[1:]


@dataclass(frozen=True, eq=False)
class LocalVolSurface:
    """The implied vols that an asset's local vols give."""

    asset: Asset

    def implied_vol(self, t: float, moneyness: ArrayLike) -> Array:
        """Black vols at ``t`` years by strike over forward; flat where options are worth under 1e-12."""
        t = number(t, "t", positive=True)
        strikes = array(moneyness, "moneyness")
        if (strikes <= 0).any():
            raise CorrModelsError(f"moneyness is strike over forward, and must be positive, not {strikes.min():g}")
        grid, values = self._time_values(t)
        return grid.implied_vol(values, t, strikes)

    def _time_values(self, t: float) -> tuple[StrikeGrid, Array]:
        vol = self.asset.vol
        times = np.union1d(t * np.linspace(0, 1, _STEPS + 1) ** 2, vol.times[vol.times < t])
        steps, middles = np.diff(times), (times[1:] + times[:-1]) / 2
        rows = list(zip(middles, self.asset.forward(middles), strict=True))
        at_the_money = np.array([vol(*row) for row in rows[::4]])
        deviation = max(float(np.sqrt(t * np.average(at_the_money**2, weights=steps[::4]))), 1e-6)
        grid = StrikeGrid(deviation, 30 * deviation, spacing=0.02)
        variances = np.array([vol(middle, forward * grid.strikes) for middle, forward in rows]) ** 2
        values = np.zeros(grid.strikes.size)
        grid.advance(values, variances, steps)
        return grid, values


def implied_vols(asset: Asset) -> ImpliedVols:
    """The surface that an asset came with, or else the one that its local vols give."""
    if asset.surface is not None:
        return asset.surface
    if any(paid.cash for paid in asset.dividends):
        raise CorrModelsError(
            f"{asset.name} has cash dividends and no implied surface; "
            "give it a surface, or put the dividends in its growth curve"
        )
    return LocalVolSurface(asset)
