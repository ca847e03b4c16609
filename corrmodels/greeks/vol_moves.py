"""What each kind of move does to the tables of local vols, given what is held."""

import uuid
from functools import cached_property
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.asset_tables import AssetTables
from corrmodels.engine.plan import Plan
from corrmodels.greeks.buckets import Buckets
from corrmodels.greeks.held_vols import HeldVols
from corrmodels.greeks.moved_quotes import has_quotes
from corrmodels.kernels.assets import average_vols
from corrmodels.market.times import DAYS_PER_YEAR, SAME_TIME

_LAST_BUILT: dict[str, dict[Any, Any]] = {}
"""What a worker has worked out for the last run. It is large, so it is not sent."""


def shortened(times: Array, years: float, span: float) -> Array:
    """A grid as it is seen ``years`` later. Spreading the loss over ``span`` makes theta far less noisy."""
    return times - years * np.minimum(times / span, 1)


class VolMoves:
    """Each change is by step and node, for one asset and a unit of the move."""

    def __init__(self, plan: Plan, hold: str = "model", buckets: Buckets | None = None) -> None:
        self.plan, self.hold, self.buckets, self._token = plan, hold, buckets, uuid.uuid4().hex
        self._built: dict[Any, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_built": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        built = _LAST_BUILT.get(state["_token"], {})
        _LAST_BUILT.clear()
        _LAST_BUILT[state["_token"]] = built
        vars(self).update(state, _built=built)

    def remembered(self, key: Any, build: Any) -> Any:
        if key not in self._built:
            self._built[key] = build()
        return self._built[key]

    @property
    def tables(self) -> AssetTables:
        assert self.plan.tables is not None
        return self.plan.tables

    def hold_of(self, place: int) -> str:
        return self.hold if has_quotes(self.tables.market.assets[place], self.plan.times[-1]) else "model"

    def _held(self, place: int) -> HeldVols:
        return self.remembered(place, lambda: HeldVols(self.tables, place))

    def _zeros(self) -> Array:
        return np.zeros(self.tables.vols[:, 0].shape)

    @cached_property
    def slides(self) -> Array:
        """By asset, 1 if its local vols move with its forward."""
        assets = enumerate(self.tables.market.assets)
        return 1.0 * np.array([asset.vol.depends_on_level and self.hold_of(k) == "moneyness" for k, asset in assets])

    @cached_property
    def growths(self) -> Array:
        """The forwards' rates today."""
        return np.log([asset.growth(1 / DAYS_PER_YEAR) for asset in self.tables.market.assets]) * DAYS_PER_YEAR

    def vol(self, place: int) -> Array:
        return self._zeros() + 1 if self.hold_of(place) == "model" else self._held(place).vol

    def spot(self, place: int, move: float | None = None) -> Array:
        """For a finite ``move`` in the log of the spot, if one is given."""
        if self.hold_of(place) != "strike":
            return self._zeros()
        if move is None:
            return self._held(place).spot + self._through_cash(place, 0)
        return self._held(place).after_forwards(move + self.tables.cash_shift(place, np.expm1(move)))

    def drift(self, place: int) -> Array:
        if self.hold_of(place) != "strike":
            return self._zeros()
        return self._held(place).drift + self._through_cash(place, 1)

    def _through_cash(self, place: int, row: int) -> Array | float:
        gearing = self.tables.gearing.get(place)
        return 0.0 if gearing is None else self._held(place).along_forwards(gearing[row])

    def decay(self, place: int, years: float, span: float) -> Array:
        """The whole change once ``years`` have passed, on steps that ``shortened`` has cut them out of."""
        tables, times = self.tables, self.plan.times
        vols, is_cut = tables.vols[:, place], (times[1:] <= span + SAME_TIME)[:, None]
        if self.hold_of(place) == "model":
            levels = tables.centres[:, place, None] * np.exp(np.clip(self._held(place).logs, -100, 100))
            table = tables.market.assets[place].vol
            later = average_vols(shortened(times, years, span) + years, levels, table.times, table.levels, table.vols)
            return (later - vols) * is_cut
        held = self._held(place)
        change = held.decay(span) + is_cut * vols / (2 * span)
        if self.hold_of(place) == "strike":
            carry = np.where(is_cut, held.drift / span, held.spot) + self._through_cash(place, 0)
            change -= self.growths[place] * carry
        return years * change

    def bucket(self, place: int, expiry: int) -> tuple[np.ndarray, Array]:
        """The steps that the buckets of one expiry reach, and the changes in those, by moneyness first."""
        assert self.buckets is not None
        weights = self.buckets.by_time(self.plan.times)[expiry]
        rows, held = np.flatnonzero(weights[:-1] + weights[1:]), self._held(place)
        if self.hold_of(place) != "model":
            return rows, held.bucket(self.buckets, expiry, rows)
        shape = self.buckets.by_strike(np.exp(np.minimum(held.logs[rows], 10)))
        return rows, shape * (weights[rows] + weights[rows + 1])[:, None] / 2
