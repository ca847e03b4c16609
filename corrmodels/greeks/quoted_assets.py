"""Assets in a scenario that holds or moves their quotes, their drift, or the date."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from corrmodels._checks import Array
from corrmodels.engine.asset_tables import tabulated_terms
from corrmodels.engine.scenario import ExtraNoise, MovedAssets, Scenario
from corrmodels.engine.step import Step
from corrmodels.engine.variance_tables import Shift
from corrmodels.greeks.vol_moves import VolMoves, shortened
from corrmodels.market.times import SAME_TIME


class _ByStep:
    """Stands for a table, and works out each step's part when it is asked for."""

    def __init__(self, part: Callable[[int], Array], length: int) -> None:
        self._part, self._length = part, length

    def __getitem__(self, number: int) -> Array:
        return self._part(number)

    def __len__(self) -> int:
        return self._length


def moved_assets(moves: VolMoves, n_paths: int, scenario: Scenario, noise: ExtraNoise) -> MovedAssets:
    if moves.hold == "model" and not scenario.by_asset(("drift", "decay", "bucket")).any():
        return MovedAssets(moves.tables, n_paths, scenario, noise)
    return QuotedAssets(moves, n_paths, scenario, noise)


def _changes(moves: VolMoves, scenario: Scenario) -> dict[int, Array]:
    """In the local vols of each asset that has any."""
    changes = {}
    for move, places in scenario.parts:
        for place in places if moves.plan.n_steps else ():
            change = np.zeros(moves.tables.vols[:, place].shape)
            if move.bucket:
                assert moves.buckets is not None
                expiry, strike = divmod(move.bucket - 1, moves.buckets.shape[1])
                rows, by_strike = moves.remembered((place, expiry), functools.partial(moves.bucket, place, expiry))
                change[rows] = move.vol * by_strike[strike]
            elif moves.hold != "model":
                change += moves.spot(place, np.log1p(move.spot)) if move.spot else 0
                for size, unit in ((move.vol, moves.vol), (move.drift, moves.drift)):
                    change += size * unit(place) if size else 0
            elif move.vol:
                change += move.vol
            if move.decay:
                key = "decay", place, move.decay, move.span
                change += moves.remembered(key, functools.partial(moves.decay, *key[1:]))
            if change.any():
                changes[place] = change
    return changes


class QuotedAssets(MovedAssets):
    """A ``vol`` is added to what ``moves`` holds: local vols, or implied ones."""

    def __init__(self, moves: VolMoves, n_paths: int, scenario: Scenario, noise: ExtraNoise) -> None:
        self._unmoved, self._changes = moves.tables, _changes(moves, scenario)
        tables: Any = copy.copy(moves.tables)
        tables.vols = _ByStep(self._moved_vols, moves.plan.n_steps)
        rest = Scenario(scenario.dim, *((move._replace(vol=0.0), places) for move, places in scenario.parts))
        super().__init__(tables, n_paths, rest, noise)
        spot, drift, decay, span = scenario.by_asset(("spot", "drift", "decay", "span"))
        self._slides, self._slid = moves.slides[:, None], np.log1p(spot)
        times = moves.plan.times
        lost = decay * moves.growths[:, None] * np.minimum(times / np.maximum(span, 1e-12), 1)
        self._halves = np.diff(drift * times - lost).T[..., None] / 2
        self.move = spot - lost[:, -1:], drift
        through_cash = np.array([tables.cash_shift(i, *move) for i, move in enumerate(zip(*self.move, strict=True))])
        self._jumps = np.diff(through_cash).T[..., None]
        self._is_cut = times[1:] <= span.max() + SAME_TIME
        if self.stochastic:
            forwards = (1 - self._slides) * (self._slid + drift * times - lost + through_cash)
            for move, places in scenario.parts:
                clock = shortened(times, move.decay, move.span) if move.decay else times
                for i in places if move.spot or move.vol or move.drift or move.decay else ():
                    holds_quotes = moves.hold_of(i) != "model"
                    self.stochastic.shifts[i] = Shift(forwards[i], clock, self._changes.get(i, 0.0), holds_quotes)

    def _moved_vols(self, number: int) -> Array:
        vols = self._unmoved.vols[number].copy()
        for place, change in self._changes.items():
            vols[place] = np.maximum(vols[place] + change[number], 0.0)
        return vols

    def _terms(self, dt: float) -> np.ndarray:
        tables, number = self._unmoved, self.number
        assert tables.terms is not None
        terms = tables.terms[number].copy()
        if rows := list(range(len(terms)) if self._is_cut[number] else self._changes):
            terms[rows] = tabulated_terms(self._moved_vols(number)[rows], tables.widths[number, rows], dt)
        return terms

    def advance(self, step: Step) -> None:
        half, jump = self._halves[self.number], self._jumps[self.number]
        self._slid = self._slid + half
        self.logs += half - self._slides * self._slid
        super().advance(step)
        self.logs += half + self._slides * self._slid
        self._slid = self._slid + half + jump
