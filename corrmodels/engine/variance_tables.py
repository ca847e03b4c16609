"""The stochastic variances of a market, sampled on a time grid."""

import dataclasses
import hashlib
import threading
from typing import NamedTuple

import numpy as np

from corrmodels._checks import Array
from corrmodels._labels import positions, split_matrix
from corrmodels.engine.memory import check_fits
from corrmodels.kernels.assets import NODES, average_vols, node_levels
from corrmodels.kernels.heston import leverage_terms
from corrmodels.kernels.mixing import lower_factor
from corrmodels.market.asset import Asset
from corrmodels.market.curve import Curve
from corrmodels.market.joint_law import Disturbance, evenness
from corrmodels.market.leverage import FittedLeverage, fitted_leverage
from corrmodels.market.local_vol import LocalVol
from corrmodels.market.market import Market


class Terms(NamedTuple):
    """What ``step_heston`` takes, by step: its ``constants``, the four terms of each node, and quantos' scales."""

    constants: Array
    nodes: np.ndarray
    drags: Array


class Shift(NamedTuple):
    """A scenario for one asset: by time, the log of its forward's move and the years that have really passed; and by
    step and node, the change in the local vols that its vanillas see.

    A fitted leverage is fitted again. A given one only follows the ``change``, unless the scenario ``holds_quotes``.
    """

    forward: Array
    clock: Array
    change: Array | float = 0.0
    holds_quotes: bool = False


def _constants(asset: Asset, times: Array, clock: Array) -> Array:
    """By step: rho and its complement; as offsets and slopes in the variance, its next mean, its next variance and
    the mean of its integral; that integral's share of a surprise; their covariance; half a quanto's drift; and the
    growth of the variance's mean over half the step.
    """
    heston, steps = asset.heston, np.diff(clock)
    assert heston is not None
    kept, span = heston.decay(steps)
    rho = heston.rho * evenness(asset, asset.leverage or asset.vol, times)
    columns = (
        *(rho, np.sqrt(1 - rho**2)),
        *(heston.theta * (1 - kept), kept),
        *heston.spread_terms(steps),
        *(heston.theta * np.maximum(steps - span, 0), span),
        *(span / (1 + kept), rho * heston.sigma * steps, asset.quanto_pull * steps / 2),
        heston.mean(clock[:-1] + steps / 2) / heston.mean(clock[:-1]),
    )
    return np.column_stack(columns)


class _OneAsset:
    """An asset on the nodes that ``centres`` and ``widths`` place, by step."""

    def __init__(self, asset: Asset, times: Array, centres: Array, widths: Array, n_drags: int) -> None:
        self._asset, self._times, self._centres, self._n_drags = asset, times, centres, n_drags
        self._widths = np.ascontiguousarray(widths)

    def terms(self, shift: Shift | None = None) -> Terms:
        asset, times = self._asset, self._times
        clock = times if shift is None else shift.clock
        levels = node_levels(self._centres.copy(), self._widths)

        def sampled(table: LocalVol, grid: Array = times) -> Array:
            return average_vols(grid, levels, table.times, table.levels, table.vols)

        before, drags = sampled(asset.vol), np.ones((len(levels), self._n_drags))
        vols = before if shift is None else np.maximum(before + shift.change, 0)
        if asset.leverage is None:
            fitted = asset.fitted_leverage(times[-1]) if shift is None else self._fitted(shift, levels)
            leverages = vols / sampled(fitted.root_mean)
            drags = sampled(fitted.quanto_scale) if fitted.quanto_scale else drags
        elif shift is None or not (shift.holds_quotes or (np.any(shift.change) and clock[-1] == times[-1])):
            leverages = sampled(asset.leverage, clock + (times[-1] - clock[-1]))
        else:  # in proportion to fits before and after, whose errors cancel
            unmoved = Shift(0 * times if shift.holds_quotes else shift.forward, times)
            old, new = (sampled(self._fitted(each, levels).root_mean) for each in (unmoved, shift))
            leverages = sampled(asset.leverage) * (vols + 1e-9) / (before + 1e-9) * old / new
        nodes = np.empty((len(levels), 4 * NODES), np.float32)
        leverage_terms(leverages, vols, self._widths, np.diff(clock), nodes)
        return Terms(_constants(asset, times, clock), nodes, drags)

    def _fitted(self, shift: Shift, levels: Array) -> FittedLeverage:
        asset, times = self._asset, self._times
        assert asset.heston is not None
        pillars = np.union1d(times[1:], [*asset.growth.times, 2 * times[-1]])
        growth = Curve(
            pillars, asset.growth(pillars) * np.exp(np.interp(pillars, times, shift.forward - shift.forward[0]))
        )
        moved = dataclasses.replace(
            asset,
            spot=asset.spot * np.exp(shift.forward[0]),
            growth=growth,
            dividends=[dataclasses.replace(paid) for paid in asset.dividends],  # the shift has their change
            quanto=None if asset.leverage else asset.quanto,
            heston=None,
        )
        disturbance = Disturbance(times, shift.clock, levels, np.broadcast_to(shift.change, levels.shape))
        return fitted_leverage(moved, asset.heston, times[-1], disturbance)


class VarianceTables:
    """For the assets at ``rows`` of the market. ``centres`` and ``widths`` place every asset's nodes, by step."""

    def __init__(self, market: Market, times: Array, centres: Array, widths: Array) -> None:
        hestons = {i: asset.heston for i, asset in enumerate(market.assets) if asset.heston}
        self.rows = np.array(list(hestons))
        edges = np.flatnonzero(np.diff([False, *(asset.heston is None for asset in market.assets), False]))
        self.other_rows = [slice(*pair) for pair in edges.reshape(-1, 2).tolist()]
        self.starts = np.array([heston.v0 for heston in hestons.values()])
        self.slopes = np.array([heston.rho * heston.sigma for heston in hestons.values()])
        """The variance's move for a unit of its asset's, under a leverage of 1."""
        self._floats = 3 * NODES * len(times)
        check_fits(2 * self._floats * len(hestons), f"leverages for {len(times):,} steps", "give a larger dt")
        n_drags = NODES if any(market.assets[i].quanto for i in hestons) else 1
        self._assets = [_OneAsset(market.assets[i], times, centres[:, i], widths[:, i], n_drags) for i in hestons]
        each = [asset.terms() for asset in self._assets]
        self.terms = Terms(*(np.stack(tables, axis=1) for tables in zip(*each, strict=True)))
        self._moved: dict[tuple[int, bytes], Terms] = {}
        self._lock = threading.Lock()
        self.common, self.factor = 0.0, None
        """The correlation of the variances' own noises: one number, or the root of a matrix."""
        if isinstance(market.variance_correlation, float):
            self.common = market.variance_correlation if len(hestons) > 1 else 0.0
        else:
            matrix, labels = split_matrix(market.variance_correlation, "variance_correlation")
            order = positions(market.stochastic_names, labels or (), "variance_correlation")
            self.factor = lower_factor(matrix[np.ix_(order, order)])

    def moved(self, k: int, shift: Shift) -> Terms:
        """Those of one asset in a scenario. They are worked out once for all blocks."""
        key = k, hashlib.sha256(b"".join(np.asarray(part).tobytes() for part in shift)).digest()
        with self._lock:
            if key not in self._moved:
                check_fits(self._floats, "the leverages of moved assets", "ask for fewer scenarios or figures")
                self._moved[key] = self._assets[k].terms(shift)
            return self._moved[key]
